"""Units of energy, power, price and carbon intensity, as headers and people write them."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from essm_env.data.spelling import words
from essm_env.errors import InputError

Quantity = Literal["energy", "power", "price", "carbon", "other"]


@dataclass(frozen=True)
class Unit:
    """``factor`` converts to kWh, kW, money per kWh or kg per kWh.

    A unit ``of_fuel``, such as the cubic metre, measures gas, water or heat.
    """

    quantity: Quantity
    factor: float
    label: str = field(compare=False)
    currency: str = field(default="", compare=False)
    of_fuel: bool = False

    @property
    def kind(self) -> Quantity:
        """What a series in this unit holds once read: power becomes energy."""
        return "energy" if self.quantity == "power" else self.quantity

    @property
    def is_metered(self) -> bool:
        """Whether it may be the unit of a meter's main column, as volts and percent may not."""
        return self.quantity != "other" or self.of_fuel


_SCALE = {"": 1e-3, "k": 1.0, "m": 1e3}
_PREFIX = {"": "", "k": "k", "m": "M"}
# These are cents wherever they stand; the short ones may also be a zone, a phase or a tariff.
_CENT_WORDS = (
    r"(?:euro?|us|au)?cents?|c[eé]ntim[eo]s?|centavos?|centesimi|sentti[aä]?|senti|snt|cts|ctm"
    r"|pence|rappen|grosz[ey]?|paise|öre|øre"
)
_CENTS = rf"{_CENT_WORDS}|¢|(?:us|au|nz|eur)c|ct|c|p|gr|rp|ore"
_MONEY = (
    r"[$€£¥₹₩₪₺]|euros?|eur|usd|aud|gbp|chf|cad|nzd|sek|nok|dkk|isk|pln|czk|huf|ron|bgn|uah|jpy"
    r"|cny|krw|inr|sgd|hkd|twd|thb|myr|php|idr|ils|zar|brl|mxn|clp|dollars?|pounds?|kr|zł|kč"
)
_CODES = {"EUR": "€|euros?|euro?c(?:ents?)?|snt", "GBP": "£|pounds?|pence", "CHF": "rappen|rp"}
_PER = r"\s*(?:/|\bper\b|\bpro\b|\bpar\b|\bpor\b)\s*"
_CARBON = re.compile(rf"(?<![a-z])(kg|g|t|lbs?)\s*(?:co2\s*-?(?:eq?)?)?(?:{_PER}|\s)([km])wh")
_PER_ENERGY = re.compile(rf"{_PER}([km]?)wh")
_SPACED_PRICE = re.compile(rf"(?<![^\W\d])(?![cp]\s)(?:{_CENTS}|{_MONEY})\.?(\s+([km]?)wh)")
_TOKEN = re.compile(r"[^\W\d]+|[$€£¥₹₩₪₺¢]")
_OTHER = re.compile(
    r"[km]?wh?\s*/\s*(?:m\^?2|kwp?)|(?<![a-z])(?:[km]?varh?|[km]vah?|k?wp)(?![a-z])"
)
_OF_FUEL = re.compile(
    r"(?<![a-z])(?:[nsd]?m\^?3|ft\^?3|therms?|[cmh]cf|smc|gallons?|lit(?:er|re)s?|cubic \w+"
    r"|kubik\w*)(?![a-z])|(?:^(?!l$)|(?<=[(\[]))(?:k?l|gal|[gm]j|cbm)(?=[)\]]|$)"
)
_BRACKETED = re.compile(
    rf"(?:^|[(\[])\s*(v|a|va|hz|ohm|%|°\s*[cf]|{_CENTS}|{_MONEY})\s*(?:[)\]]|$)"
)
_MILLI = re.compile(r"(?<![A-Za-z])mWh?(?![A-Za-z])")
_ENERGY = re.compile(r"(?:(k)|(?<![a-z])(m?))wh(?![a-z])(\s*/\s*h(?![a-z]))?")
_POWER = re.compile(r"(?<![a-z])([km])w(?![a-z])|(?:^|[\s(\[])w\s*(?:[)\],]|[(\[][a-z][)\]]|$)")
_MASS_KG = {"kg": 1.0, "g": 1e-3, "t": 1e3, "lb": 0.45359237, "lbs": 0.45359237}


@lru_cache(maxsize=4096)
def find_unit(text: str) -> Unit | None:
    """The unit that a header or a cell mentions, if any."""
    spelled = unicodedata.normalize("NFKC", text).casefold().replace("_", " ").strip()
    spelled = re.sub(r"kilo[- ]?(?=watt)", "k", spelled)
    spelled = re.sub(r"mega[- ]?(?=watt)", "m", spelled)
    spelled = re.sub(r"watt[- ]?hours?|(?:(?<=[km])|\b)w[ ·.-]h\b", "wh", spelled)
    spelled = re.sub(r"watts?\b", "w", spelled)
    spelled = re.sub(r"(?<![a-z])([km])[ -](?=wh?\b)", r"\1", spelled)
    if re.search(r"co2|carbon|emis", spelled):
        spelled = re.sub(r"\bgr(?=\b|co2)", "g", spelled)  # grams here, and groszy in a price
    if match := _CARBON.search(spelled):
        mass, prefix = match.groups()
        return Unit("carbon", _MASS_KG[mass] / _SCALE[prefix], f"{mass}/{_PREFIX[prefix]}Wh")
    if match := _OTHER.search(spelled):
        return Unit("other", 1.0, match[0])
    if (match := _OF_FUEL.search(spelled)) and not _energy_or_power(spelled, text):
        return Unit("other", 1.0, match[0], of_fuel=True)
    if match := _PER_ENERGY.search(spelled):
        return _price(spelled[: match.start()], spelled[match.end() :], match[1])
    if match := _SPACED_PRICE.search(spelled):
        return _price(spelled[: match.start(1)], spelled[match.end() :], match[2])
    unit, folded = _energy_or_power(spelled, text), words.fold(text)
    priced = words.PRICE.search(folded)
    for match in _BRACKETED.finditer(spelled):
        # In "Energy Wh (A)" the letter is a phase, and in "Cost of kWh (p)" it is the unit.
        if not (unit and match[1].isalpha() and len(match[1]) == 1) or words.COST.search(folded):
            return Unit("other", 1.0, match[1])
    if priced and _ENERGY.search(spelled):
        return None  # "Price (kWh)" leaves open whether it is in cents
    return unit


def _energy_or_power(spelled: str, text: str) -> Unit | None:
    if match := _ENERGY.search(spelled):
        prefix, power = match[1] or match[2] or "", bool(match[3])
    elif match := _POWER.search(spelled):
        prefix, power = match[1] or "", True
    else:
        return None
    milli = prefix == "m" and _MILLI.search(text)
    factor, symbol = (1e-6, "m") if milli else (_SCALE[prefix], _PREFIX[prefix])
    return Unit("power", factor, f"{symbol}W") if power else Unit("energy", factor, f"{symbol}Wh")


def _price(before: str, after: str, prefix: str) -> Unit | None:
    """The unit with this text around its "per kWh"; none if it may or may not be in cents."""
    tokens = _TOKEN.findall(f"{before} {after}")
    bracket = re.search(r"[(\[]([^()\[\]]*)[)\]]?\s*$", before)
    near = _TOKEN.findall(bracket[1] if bracket else before)
    last = near[-1] if near else ""
    cents = [token for token in tokens if re.fullmatch(f"{_CENT_WORDS}|¢", token)]
    short = [token for token in tokens if re.fullmatch(_CENTS, token)]
    money = [token for token in tokens if re.fullmatch(_MONEY, token)]
    if last in short:
        cents = [last]
    elif last in money and not cents:
        beside = near[-2] if len(near) > 1 and near[-2] in short else None
        alone = bracket or len(near) == 2
        if beside and (before.rstrip(". ").endswith(beside + last) or (alone and prefix != "m")):
            cents = [beside]  # "c€/kWh", "(ct EUR/kWh)"
        elif beside == "ct" and last != "$" and prefix != "m":
            cents = [beside]
        elif prefix != "m" and (beside or "ct" in short):
            return None  # "Tariff C EUR/kWh"; nothing is sold in cents a MWh
        money = [last]
    elif not cents and (short or not words.PRICE.search(last)):
        return None
    if not cents and not money:
        return None
    return _price_unit(prefix, cents[0] if cents else "", "" if cents else money[0].upper())


def _price_unit(prefix: str, cents: str = "", currency: str = "") -> Unit:
    factor = (0.01 if cents else 1.0) / _SCALE[prefix]
    return Unit("price", factor, f"{cents or currency}/{_PREFIX[prefix]}Wh", currency)


def names_price(name: str) -> bool:
    """Whether a column's name is that of a price, though perhaps in an unknown money."""
    per = _PER_ENERGY.search(name.casefold())
    over = _TOKEN.findall(name[: per.start()])[-1:] if per else []
    return bool(words.PRICE.search(words.fold(name))) or not all(map(words.is_reading, over))


def names_other_currency(name: str, unit: Unit) -> bool:
    """Whether a column such as "SpotPriceDKK" is in another currency than the unit's code."""
    codes = [w for w in words.split(name).split() if len(w) == 3 and re.fullmatch(_MONEY, w)]
    return bool(codes) and len(unit.currency) == 3 and unit.currency.casefold() not in codes


def currency_in(text: str) -> str:
    """The money that a text names, as its code where a sign, or a word for cents, is sure."""
    for token in _TOKEN.findall(re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", text).casefold()):
        for code, names in _CODES.items():
            if re.fullmatch(names, token):
                return code
        if re.fullmatch(_MONEY, token):
            return str(token).upper()
    return ""


def is_bare_unit(text: str) -> bool:
    """Whether a cell holds a unit and nothing else, as in a row of units below a header."""
    return find_unit(text) is not None and not re.search(r"\w\s+\S|\w[_(\[]", text.strip())


def parse_unit(text: str) -> Unit:
    """The unit that a user typed as an option."""
    if bare := _PER_ENERGY.fullmatch(text.strip().casefold()):
        return _price_unit(bare[1])
    unit = find_unit(text)
    if unit is None or unit.quantity == "other":
        raise InputError(
            f"Unknown unit {text!r}. Use Wh, kWh, MWh, W, kW or MW; for a price, the like of "
            "EUR/kWh, ct/kWh or AUD/MWh, or /kWh for any other currency; for carbon, g/kWh or "
            "kg/kWh."
        )
    return unit
