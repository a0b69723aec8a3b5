"""The words that utilities put in headers, in the languages of their exports.

Patterns match text that went through :func:`fold`.
"""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=16384)
def fold(text: str) -> str:
    """Lower-case words without accents or punctuation, so that spellings compare equal."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", bare))


def _any_of(words: str) -> re.Pattern[str]:
    """Matches any of the words whole. ``*`` is any letters, and ``_`` is an optional space."""
    choices = "|".join(words.split()).replace("*", "[a-z]*").replace("_", " ?")
    return re.compile(f"(?<![a-z])(?:{choices})(?![a-z])")


TIME = _any_of(
    "*date date* *time *timestamp *datum *zeit zeit* tijd* horodat* heure fecha hora dia ora data "
    "day tag jour hour period* interval* start end from to von bis mtu ts utc last_changed"
)
END = _any_of(
    "end ending endtime enddate ende *ende bis to until fin tot eind* hasta fine "
    "do til till loppu alle"
)
START = _any_of("start* begin* from von ab debut van inicio desde inizio od fra fran alku dalle")
PERIOD_NUMBER = _any_of("hour* hora heure stunde uur ora period* interval slot he sp quarter")
TOTAL = _any_of("*total* sum summe* gesamt* totaal somme suma average mean mittel* min* max*")
UNIT = _any_of("unit* uom *einheit eenheid unidad* enhet")
IDENTITY = _any_of(
    "id lclid meterid customerid customer household home house building account nmi mpan mprn "
    "cups ean prm pdl kunde* entity register channel category obis* direction richtung"
)
NOT_A_READING = _any_of(
    "id customer account serial postcode zip ean mpan mprn prm pdl quality flag status code "
    "temp temperatur* humidity voltage capacity year month weekday duration unnamed "
    "cost* kosten charge amount_due bedrag importe montant"
)
READING = _any_of("value* valeur wert waarde valor* volume quantity usage energ* state sum power")
COUNTER = _any_of(
    "cumul* kumul* counter *zahlerstand *zaehlerstand meterstand* stand index lifetime today "
    "daily tages* odometer"
)
RATE_PERIOD = _any_of(
    "dag nacht day night jour nuit off_peak on_peak mid_peak peak shoulder "
    "ht nt hp hc dal normaal t[1-4]"
)
PRICE = _any_of("*price* *preis* prix *prijs precio prezzo *pris rrp lmp spot pvpc")

# The first role that matches wins, so "exported consumption" is an export.
ROLES = {
    "grid_export": _any_of(
        "export* feed_in *einspeis* inject* inyec* terug* vertid* excedent* returned received "
        "surplus 2_8_[0-9] 2_29_0 b[1-9]"
    ),
    "grid_import": _any_of(
        "import imports imported *bezug afname levering soutir* delivered purchased net "
        "from_grid grid_consumption 1_8_[0-9] 1_29_0 e[1-9]"
    ),
    "solar": _any_of(
        "solar* solaire pv produ* generat* generac* *erzeug* *ertrag opwek* opbrengst yield gg "
        "totwhout"
    ),
    "load": _any_of("load consum* consomm* *verbrauch* *verbruik usage use used demand gc cl"),
}
FILLER = _any_of(
    "energ* electric* elektri* strom stroom power total* grid to from the "
    "active activa interval meter metering sensor "
    "value* valeur wert volume [km]?wh? avg csv data"
)


def role(name: str) -> str | None:
    """What a column's or a file's name says it holds: one of the keys of ``ROLES``."""
    folded = fold(re.sub(r"\bA\+", "import", re.sub(r"\bA-(?!\w)", "export", name)))
    return next((key for key, pattern in ROLES.items() if pattern.search(folded)), None)


def is_reading(name: str) -> bool:
    """Whether a column's name is that of a meter's values."""
    return bool(role(name) or READING.search(fold(name)))
