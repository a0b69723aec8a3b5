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


def split(text: str) -> str:
    """As :func:`fold`, with the words of "AccountNumber" apart."""
    return fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])(?!(?<=k)W)", " ", text))


def mentions(pattern: re.Pattern[str], text: str) -> bool:
    """Whether a text has one of the words, in camel case or not."""
    return bool(pattern.search(fold(text)) or pattern.search(split(text)))


def _any_of(words: str) -> re.Pattern[str]:
    """Matches any of the words whole. ``*`` is any letters, and ``_`` is an optional space."""
    choices = "|".join(words.split()).replace("*", "[a-z]*").replace("_", " ?")
    return re.compile(f"(?<![a-z])(?:{choices})(?![a-z])")


TIME = _any_of(
    "*date date* *time *timestamp *datum *zeit zeit* tijd* horodat* heure fecha hora dia ora data "
    "day tag jour hour period* interval* start end from to von bis mtu ts utc last_changed "
    "began finished arrival departure"
)
END = _any_of(
    "end ending endtime enddate ende *ende bis to until fin tot eind* hasta fine "
    "do til till loppu alle ended stop finish* plug_out unplug* disconnect* departure"
)
START = _any_of("start* begin* from von ab debut van inicio desde inizio od fra fran alku dalle")
PERIOD_NUMBER = _any_of(
    "hour* hora heure *stunde uur ora godzina timme period* interval slot he sp quarter kwadrans"
)
_SUMS = "*total* sum summe* summa gesamt* totaal somme suma razem yhteensa"
SUM = _any_of(_SUMS)
SUMMARY = _any_of(f"{_SUMS} average mean mittel* min* max*")
UNIT = _any_of("unit* uom *einheit eenheid unidad* enhet")
IDENTITY = _any_of(
    "id lclid meterid customerid customer household home house building account nmi mpan mprn "
    "cups ean prm pdl kunde* entity register channel category obis* direction richtung"
)
NOT_A_READING = _any_of(
    "id customer account serial postcode zip ean mpan mprn prm pdl quality flag status code "
    "temp temperatur* humidity voltage capacity year month weekday duration unnamed "
    "reactive blind* local_time timestamp datetime epoch unix "
    "cost* kosten charge amount_due bedrag importe montant *number *nummer nmi esiid cups"
)
COST = _any_of("cost* kosten charge* amount_due bedrag importe montant *price* rate")
READING = _any_of("value* valeur wert waarde valor* volume quantity usage energ* state sum power")
COUNTER = _any_of(
    "cumul* kumul* counter *zahlerstand *zaehlerstand meterstand* stand index lifetime today "
    "daily tages* odometer"
)
RATE_PERIOD = _any_of(
    "dag nacht day night jour nuit off_peak on_peak mid_peak peak shoulder "
    "ht nt hp hc dal normaal t[1-4] laag hoog piek low high normal heures_creuses heures_pleines "
    "punta llano valle f[1-3] (?:tarief|tariff?|rate)_[1-4] [a-z]+tarie?f* single_rate"
)
PRICE = _any_of(
    "*price* *preis* prix *prijs precio preco prezzo *pris hinta hind cena rrp lmp spot pvpc"
)

# The first role that matches wins, so "exported consumption" is an export.
ROLES = {
    "grid_export": _any_of(
        "export* feed_in *einspeis* eingespeist* injec* inyec* terug* vertid* excedent* returned "
        "received surplus sold feedin immess* immissione (?:re)?venta vente utmat* oddan* abgabe "
        "sell reverse inmatning dodavka ceduta rucklief* uberschuss sald outflow "
        "ruck(?:ge)?speis* to_grid 2_8_[0-9] 2_29_0 b[1-9]"
    ),
    "grid_import": _any_of(
        "import imports imported *bezug bezogen* afname levering soutir* delivered purchased net "
        "offtake off_take bought withdraw* prelev* prelievo compra* achat pobran* inflow intake "
        "buy forward uttag odber assorbita kopt from_grid grid_consumption 1_8_[0-9] 1_29_0 e[1-9]"
    ),
    "solar": _any_of(
        "solar* solaire pv produ* generat* generac* *erzeug* *ertrag opwek* opbrengst yield gg "
        "totwhout ppv epv ac_system_output pvwatts pvgis tuotanto"
    ),
    "load": _any_of(
        "load consum* consomm* *verbrauch* *verbruik *usage use used demand gc cl forbru* kulutus"
    ),
}
FILLER = _any_of(
    "energ* electric* elektri* strom stroom power total* grid to from the "
    "active activa interval meter metering sensor "
    "value* valeur wert volume [km]?wh? avg csv data "
    "system average mean mittelwert* gesamt* regist* profile read reading *readvalue "
    "today lifetime netz vom ins of at by customer"
)
NET = _any_of("net")
# A register's OBIS code, such as 1-0:2.8.1. Its first group is the quantity, and its last the rate.
OBIS = re.compile(r"(?<![\d.])(?:\d+-\d+:)?(\d\d?)\.(?:[5789]|29)\.(\d)(?:[*.]255)?(?![\d.])")
_OBIS_ROLES = {"1": "grid_import", "2": "grid_export"}
UNIT_OF_TIME = _any_of("h hrs? hours? min minutes? s sec seconds? days?")
STAY = _any_of("dur* *dauer* stay length parked")
READ_OFF = _any_of("meter* counter* *stand reading before after start end stop")
DRIVER = _any_of("user* driver* card rfid customer household home member who")
CHARGER = _any_of("station* charger* evse* chargepoint* charge_point socket connector")
# Energy that another column includes, or that a scenario's own battery takes the place of.
SIDE_FLOW = _any_of(
    "self_consum* self_use* autocons* auto_consom* eigenverbr* eigennutz* zelfverbr* "
    "eigen_verbruik direct directly direkt* batter* bateria akku* accu *speicher* powerwall "
    "storage discharg* heat_pump warmepumpe* wallbox ev charger dc_array"
)
KIND = _any_of(
    "*type kind art soort description direction flow fuel commodity service currency medium sparte "
    "utility source fluide"
)
_FUEL = _any_of(
    "gas(?![tcs]|pa)* gaz aardgas* erdgas* heat *warmte* *warme(?!r)* *varme* kaukolampo "
    "stadsverwarming district_heating"
)
_WATER = _any_of("water(?:verbr*)? wasser(?:verbr*)? eau agua acqua")
_ELECTRIC = _any_of("elec* elek* elettr* strom* stroom*")
# Suppliers of both, and heat pumps.
_NO_FUEL = re.compile(r"british gas|gas (?:natural fen|en licht|and power)|.*(?:pump|pomp).*")
WITH_OR_WITHOUT = _any_of("incl* excl* inkl* exkl* with without ohne")
CONTROLLED_LOAD = _any_of("controlled(?:_load)?(?:_[12])? dedicated_circuit cl[12]?")


@lru_cache(maxsize=16384)
def role(name: str) -> str | None:
    """What a column's or a file's name says it holds: one of the keys of ``ROLES``."""
    if (code := OBIS.search(name)) and code[1] in _OBIS_ROLES:
        return _OBIS_ROLES[code[1]]
    spelled = re.sub(r"\bA\+", "import", re.sub(r"\bA-(?!\w)", "export", name))
    if way := re.search(
        r"\b(?:(from (?:the )?grid|to customer)|to (?:the )?grid|by customer)\b", split(name)
    ):
        return "grid_import" if way[1] else "grid_export"  # whatever the verb
    if (bare := FILLER.sub("", split(name)).strip()) in ("in", "out"):
        return "grid_import" if bare == "in" else "grid_export"
    return next((key for key, pattern in ROLES.items() if mentions(pattern, spelled)), None)


def owner(name: str) -> str:
    """What is left of a name without the words for what is measured: whose it is."""
    rest = split(re.sub(rf"\bA[+-](?!\w)| #\d+$|{OBIS.pattern}", "", name))
    for pattern in (CONTROLLED_LOAD, *ROLES.values(), FILLER, RATE_PERIOD):
        rest = pattern.sub(" ", rest)
    return " ".join(word for word in rest.split() if word not in ("in", "out"))


def in_common(names: list[str]) -> str:
    """The words that all the names have."""
    each = [split(name).split() for name in names]
    return " ".join(word for word in each[0] if all(word in other for other in each))


def fuel(*texts: str) -> str | None:
    """The word for gas, water or heat in the first of the texts that says what is measured."""
    for text in map(split, texts):
        if _ELECTRIC.search(text):
            break
        rest = FILLER.sub("", ROLES["load"].sub("", re.sub(r"\d|\bhome\b", "", text))).strip()
        # Water heats electrically and names streets, so it counts only where it stands alone.
        if found := _FUEL.search(_NO_FUEL.sub("", text)) or _WATER.fullmatch(rest):
            return found[0]
    return None


def is_reading(name: str) -> bool:
    """Whether a column's name is that of a meter's values."""
    return bool(role(name) or READING.search(fold(name)))


def is_net(name: str) -> bool:
    """Whether a name is that of import less export: "Net consumption", or just "Grid"."""
    folded = split(name)
    if NET.search(folded):
        return role(NET.sub(" ", folded)) in (None, "load")
    return "grid" in folded.split() and not role(name) and not FILLER.sub("", folded).strip()
