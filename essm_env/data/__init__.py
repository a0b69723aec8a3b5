"""Reading people's meter, price and scenario files. Data passes the numbered stages once, in order.

`survey` takes every column of a file through the first three, for `essm data inspect` and `init`.
"""
