"""From channels to series: on one clock, in order, as intervals of kWh or prices."""
