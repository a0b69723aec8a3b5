"""Advice is tried before it is given: each answer to an open question, with what it leads to."""

from collections.abc import Callable
from typing import TypeVar

from essm_env.data.notes import figure
from essm_env.data.options import OpenQuestionError, ReadOptions
from essm_env.data.spelling.dates import DAY
from essm_env.data.stage3_series.gate import check_size
from essm_env.data.stage3_series.series import Series
from essm_env.errors import InputError

T = TypeVar("T")


def with_advice(
    read: Callable[[ReadOptions], T], options: ReadOptions, series_of: Callable[[T], list[Series]]
) -> T:
    """What `read` makes of the options. An open question keeps only the answers that work."""
    try:
        return read(options)
    except OpenQuestionError as question:
        outcomes, faults = {}, []
        for choice in question.choices:
            answer = options.spell(question.option, choice)
            try:
                series = series_of(_read_on(read, options, question.option, choice))
                one = next((one for one in series if question.about in one.name), series[0])
                outcomes[choice] = f"{answer} ({_outcome(one, question.option)})"
            except InputError as error:
                faults.append(f"With {answer}: {error}")
        if not outcomes:
            raise InputError(f"{question} {faults[0]}") from None
        advice = f"Give {' or '.join(outcomes.values())}. These figures are for {one.name!r}."
        message = f"{question} {advice}{question.ending}"
        raise OpenQuestionError(message, question.option, *outcomes) from None


def _read_on(read: Callable[[ReadOptions], T], given: ReadOptions, option: str, value: object) -> T:
    """Reads with an answer, and with the likeliest one to each question that follows."""
    options = given.answered(option, value)
    try:
        return read(options)
    except OpenQuestionError as question:
        if question.option == option or options == given:
            raise
        return _read_on(read, options, question.option, question.choices[0])


def _outcome(series: Series, option: str) -> str:
    if option in ("date_order", "year"):
        first, last = (f"{series.moment(t):%d %B %Y}" for t in (series.start, series.end - 1))
        return f"{first} to {last}"
    if series.unit.kind != "energy":
        return f"a mean of {figure(series.mean)} a kWh"
    daily = series.total * DAY / (series.end - series.start)
    outcome = f"{figure(daily)} kWh a day, {figure(series.total)} kWh in all"
    too_much = check_size(series.values, series.ends - series.starts)
    return f"{outcome}, too much for a home" if too_much else outcome
