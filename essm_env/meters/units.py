"""Units of energy, power, price and carbon intensity, as headers and people write them."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from essm_env.errors import InputError
from essm_env.meters import words

Quantity = Literal["energy", "power", "price", "carbon", "other"]


@dataclass(frozen=True)
class Unit:
    """``factor`` converts to kWh, kW, money per kWh or kg per kWh."""

    quantity: Quantity
    factor: float
    label: str = field(compare=False)
    currency: str = field(default="", compare=False)

    @property
    def kind(self) -> Quantity:
        """What a series in this unit holds once read: power becomes energy."""
        return "energy" if self.quantity == "power" else self.quantity


_SCALE = {"": 1e-3, "k": 1.0, "m": 1e3}
_PREFIX = {"": "", "k": "k", "m": "M"}
_CENTS = r"c|ct|cts|ctm|cents?|centimes?|eurocents?|p|pence|¢|rp|öre|øre|ore|c€"
_MONEY = r"[$€£¥]|eur|euros?|usd|aud|gbp|chf|cad|nzd|sek|nok|dkk|pln|czk|huf|jpy|inr|zar|brl|kr"
_PER = r"\s*(?:/|\bper\b|\bpro\b|\bpar\b|\bpor\b)\s*"
_CARBON = re.compile(rf"(?<![a-z])(kg|g|t|lbs?)\s*(?:co2\s*-?(?:eq?)?)?(?:{_PER}|\s)([km])wh")
_PRICE = re.compile(
    rf"(?<![a-zøö])(?:({_CENTS})|({_MONEY}))\.?(?:{_PER}|(?<!\b[cp])\s+)([km]?)wh|{_PER}([km]?)wh"
)
_OTHER = re.compile(
    r"[km]?wh?\s*/\s*(?:m2|kwp?)|(?<![a-z])(?:[km]?varh?|[km]vah?|k?wp|m3|therms?|ccf)(?![a-z])"
    rf"|(?:^|[(\[])\s*(?:v|a|va|hz|ohm|%|°\s*[cf]|{_CENTS}|{_MONEY})\s*(?:[)\]]|$)"
)
_ENERGY = re.compile(r"(?:(k)|(?<![a-z])(m?))wh(?![a-z])(\s*/\s*h(?![a-z]))?")
_POWER = re.compile(r"(?<![a-z])([km])w(?![a-z])|(?:^|[\s(\[])w\s*(?:[)\],]|$)")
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
    if match := _CARBON.search(spelled):
        mass, prefix = match.groups()
        return Unit("carbon", _MASS_KG[mass] / _SCALE[prefix], f"{mass}/{_PREFIX[prefix]}Wh")
    if match := _OTHER.search(spelled):
        return Unit("other", 1.0, match[0].strip("()[] "))
    if match := _PRICE.search(spelled):
        cents, money, prefix, bare_prefix = match.groups()
        if not cents and not money and (apart := re.search(rf"\b({_CENTS})\b", spelled)):
            cents = apart[0]
        return _price(cents, money, prefix or bare_prefix or "")
    if match := _ENERGY.search(spelled):
        prefix = match[1] or match[2] or ""
        if words.PRICE.search(words.fold(text)):
            return None  # "Price (kWh)" leaves open whether it is in cents
        if match[3]:
            return Unit("power", _SCALE[prefix], f"{_PREFIX[prefix]}W")
        return Unit("energy", _SCALE[prefix], f"{_PREFIX[prefix]}Wh")
    if match := _POWER.search(spelled):
        prefix = match[1] or ""
        return Unit("power", _SCALE[prefix], f"{_PREFIX[prefix]}W")
    return None


def _price(cents: str | None, money: str | None, prefix: str) -> Unit:
    currency = (money or "").upper()
    factor = (0.01 if cents else 1.0) / _SCALE[prefix]
    return Unit("price", factor, f"{cents or currency}/{_PREFIX[prefix]}Wh", currency)


def is_bare_unit(text: str) -> bool:
    """Whether a cell holds a unit and nothing else, as in a row of units below a header."""
    return find_unit(text) is not None and not re.search(r"\w\s+\S|\w[_(\[]", text.strip())


def parse_unit(text: str) -> Unit:
    """The unit that a user typed as an option."""
    unit = find_unit(text)
    if unit is None or unit.quantity == "other":
        raise InputError(
            f"Unknown unit {text!r}. Use Wh, kWh, MWh, W, kW or MW; for a price, the like of "
            "EUR/kWh, ct/kWh or AUD/MWh; for carbon, g/kWh or kg/kWh."
        )
    return unit
