"""Units as people write them in headers, and what kind of quantity each one measures.

Money has no exchange rates here: a price is in whole currency or in hundredths of it.
"""

import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache

from pevframe.inputs.header import fold

Kind = frozenset[tuple[str, int]]
"""The power of each dimension. Energy is power times time, and a share has no dimension."""


@dataclass(frozen=True)
class Unit:
    """A unit. Its `size` is in MW, hours, km, tonnes and whole currency."""

    text: str
    size: float
    kind: Kind

    @property
    def measures(self) -> str:
        """The kind of quantity, in words."""
        return _KIND_WORDS.get(self.kind, "a price" if self.is_price else "another quantity")

    @property
    def is_price(self) -> bool:
        """Whether it is money for something, or money alone."""
        return ("money", 1) in self.kind

    def per(self, other: "Unit") -> "Unit":
        """This unit divided by another."""
        powers = Counter(dict(self.kind))
        powers.subtract(dict(other.kind))
        text = f"{self.text}/{other.text}" if self.text else f"per {other.text}"
        return Unit(text, self.size / other.size, _kind(**powers))


@dataclass(frozen=True)
class NamedUnit:
    """A unit that was found in a header."""

    unit: Unit
    stem: str
    """The rest of the header, folded."""
    in_brackets: bool
    is_certain: bool
    """False if the letters may be part of a name: the `w` of `roof_w`, or the `min` of `P min`."""
    names_price: bool
    """Whether the header names a price, so that the `mwh` of `price_mwh` may mean for each MWh."""
    names_quantity: bool
    """Whether the header says what is measured, as `load` and `Leistung` do."""
    follows_number: bool
    """Whether it may give a size, as in `PV 10 kW`."""


def _kind(**powers: int) -> Kind:
    return frozenset((name, power) for name, power in powers.items() if power)


SHARE, MONEY, TIME = _kind(), _kind(money=1), _kind(time=1)
POWER, ENERGY, DISTANCE = _kind(power=1), _kind(power=1, time=1), _kind(distance=1)
ENERGY_PRICE, CAPACITY_PRICE = _kind(money=1, power=-1, time=-1), _kind(money=1, power=-1)
_KIND_WORDS = {
    SHARE: "a share",
    MONEY: "money",
    TIME: "a duration",
    POWER: "power",
    ENERGY: "energy",
    ENERGY_PRICE: "a price of energy",
    CAPACITY_PRICE: "a price of capacity",
    DISTANCE: "a distance",
    _kind(distance=1, time=-1): "a speed",
    _kind(reactive=1): "reactive power",
    _kind(apparent=1): "apparent power",
    _kind(current=1): "a current",
    _kind(resistance=1): "an impedance",
    _kind(temperature=1): "degrees Celsius",
    _kind(fahrenheit=1): "degrees Fahrenheit",
}


def _simple_units() -> dict[str, Unit]:
    """Each unit that is one word, under all its spellings in lower case."""
    spelled = [
        (Unit("h", 1, TIME), "h hr hrs hour hours std stunden heures horas"),
        (Unit("week", 168, TIME), "week"),
        (Unit("day", 24, TIME), "day days"),
        (Unit("min", 1 / 60, TIME), "min mins mn minute minutes minuten minutos minuti minutter"),
        (Unit("s", 1 / 3600, TIME), "s sec secs second seconds sekunden secondes segundos"),
        (Unit("m", 1e-3, DISTANCE), "m metres meters"),
        (Unit("km", 1, DISTANCE), "km kms kilometres kilometers"),
        (Unit("100 km", 100, DISTANCE), "100km"),
        (Unit("miles", 1.609344, DISTANCE), "mi mile miles"),
        (Unit("t", 1, _kind(mass=1)), "t tonne tonnes tco2"),
        (Unit("kg", 1e-3, _kind(mass=1)), "kg kgco2"),
        (Unit("g", 1e-6, _kind(mass=1)), "g gco2 gco2eq"),
        (Unit("lb", 0.45359237e-3, _kind(mass=1)), "lb lbs"),
        (Unit("A", 1, _kind(current=1)), "a amp amps ampere"),
        (Unit("kA", 1e3, _kind(current=1)), "ka"),
        (Unit("ohm", 1, _kind(resistance=1)), "ohm ohms ω"),
        (Unit("deg", 1, _kind(angle=1)), "deg degrees"),
        (Unit("rad", 180 / math.pi, _kind(angle=1)), "rad"),
        (Unit("°F", 1, _kind(fahrenheit=1)), "°f"),
        (Unit("m3", 1, _kind(volume=1)), "m3"),
        (Unit("m2", 1, _kind(area=1)), "m2"),
        (Unit("cfs", 1, _kind(volume=1, time=-1)), "cfs"),
        (Unit("pu", 1, SHARE), "pu"),
        (Unit("kW", 1e-3, POWER), "квт 千瓦"),
        (Unit("MW", 1, POWER), "мвт 兆瓦"),
        (Unit("万kW", 10, POWER), "万kw 万千瓦"),
        (Unit("kWh", 1e-3, ENERGY), "квтч 千瓦时"),
        (Unit("TWh", 1e6, ENERGY), "twh"),
        (Unit("MJ", 1e-3, _kind(heat=1)), "mj"),
        (Unit("GJ", 1, _kind(heat=1)), "gj"),
        (Unit("kV", 1, _kind(voltage=1)), "kv"),
        (Unit("°C", 1, _kind(temperature=1)), "°c"),
        (Unit("%", 0.01, SHARE), "% percent pct"),
    ]
    prefixes = {"": ("", 1e-6), "k": ("kilo", 1e-3), "M": ("mega", 1.0), "G": ("giga", 1e3)}
    for letter, (word, size) in prefixes.items():
        w, watt = f"{letter.lower()}w", f"{word}watt"
        spelled += [
            (Unit(f"{letter}W", size, POWER), f"{w} {watt} {watt}s"),
            (Unit(f"{letter}Wh", size, ENERGY), f"{w}h {w}hr {watt}hour {watt}hours"),
        ]
        if letter:
            spelled += [
                (Unit(f"{letter}W", size, POWER), f"{w}e {w}el {w}p {w}ac {w}dc"),
                (Unit(f"{letter}Wh", size, ENERGY), f"{w}he {w}hs"),
                (Unit(f"{letter}VAr", size, _kind(reactive=1)), f"{letter.lower()}var"),
                (Unit(f"{letter}VA", size, _kind(apparent=1)), f"{letter.lower()}va"),
            ]
    return {word: unit for unit, words in spelled for word in words.split()}


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SIMPLE = _simple_units()
_ALSO_WORDS = _words(
    "week day days h hr hrs hour hours min mins minute minutes s sec second m meters mi mile t g w "
    "mj gj a ka amp rad deg pu std mn lb m2 m3"
)
_WHOLE = _words(
    "€ $ £ ¥ ₹ 円 eur euro euros usd dollar dollars gbp pound pounds aud cad nzd chf dkk sek nok "
    "pln czk huf ron jpy cny inr brl zar kr zł kč ft lei rs tl try krw 원 元 mxn sgd franken"
)
_HUNDREDTHS = _words(
    "¢ c ct cts cent cents eurocent eurocents ceur eurct usc centimes céntimos p pence gbx øre öre "
    "ore rp rappen snt senti sen gr grosz groszy paise kuruş haléř bani centavos centesimi"
)
_OF_TAX = _words(
    "inc incl inkl ex exc excl exkl eks net netto gross brutto ht ttc vat gst tax mwst ust btw "
    "moms mva tva iva alv"
)
_PER = _words("/ per pro je par")
_PRICE_WORDS = _words("price prices preis prix precio prezzo pris tariff tarif rate cost fee lmp")
_QUANTITIES = _words(
    "p power load demand consumption usage energy generation output import export meter charge "
    "charging active limit value leistung last energie verbrauch bezug wirkleistung puissance "
    "consommation potencia consumo verbruik forbruk forbrug förbrukning kulutus"
)
_A_ROW = re.compile(r"interval|period|step|session|hh|half|halfhour|quarter|\d+(min)?")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_PREFIXED = re.compile(
    r"(?<![\d万])([kM]Wh[re]?|(?<![A-Z])(?:[kKM]W(?:[hH][re]?|p|e)?|[kKM](?:VAr|Var)))(?![a-z\d])"
)
_SUBJECTS = "|".join(sorted((_QUANTITIES | _PRICE_WORDS) - {"p"}))  # a PKW is a car
_RUN_TOGETHER = re.compile(rf"(?<![^\W_])({_SUBJECTS})(per)?([km]wh?)(?![^\W_])")
_MULTIPLIER = re.compile(
    r"(?i)(?<![^\W_])(?:thousands?|millions?|tausend|tsd|mio|x ?10{3,})(?![^\W_])"
    r"|['\u2019]000\b|\b10(?:\^\d|[³⁶])|(?<=[(\[])0[.,]0*1(?= ?(?:EUR|USD|GBP|[€$£]))"
)
_LONGEST_HEADER = 300


@lru_cache(maxsize=32_768)  # the headers of a wide table are each asked for several times
def unit_in(header: str) -> NamedUnit | None:
    """The unit that a header names: `Energy (Wh)`, `load_kw`, `Preis in ct/kWh`."""
    header = unicodedata.normalize("NFKC", header[:_LONGEST_HEADER])
    every_word = _split(header)
    names = not _PRICE_WORDS.isdisjoint(every_word), not _QUANTITIES.isdisjoint(every_word)
    brackets = reversed(list(_BRACKETS.finditer(header)))
    for bracket in [*brackets, None]:
        words = _split(bracket[1] if bracket else _BRACKETS.sub(" ", header))
        if found := _search(words, money_alone=bracket is not None):
            unit, start, stop = found
            if unit.kind == MONEY and stop - start < len(words):
                continue  # as in ($000)
            outside = header[: bracket.start()] + header[bracket.end() :] if bracket else ""
            if bracket and unit.kind == MONEY and (price := _with_currency(outside, unit)):
                return price
            is_word = stop - start == 1 and words[start] in _ALSO_WORDS
            if bracket and is_word and len(words) > 1:  # may be a remark: `kWh (per half hour)`
                other = unit_in(outside)
                if other and other.is_certain:
                    return other
            if bracket:
                is_certain = not is_word or (len(words) == 1 and words[0] not in "smtgw")
                stem = fold(outside)
            else:
                is_certain = not is_word
                stem = fold("".join(x for x in [*words[:start], *words[stop:]] if x != "in"))
            follows_number = start > 0 and words[start - 1].isdecimal()
            return NamedUnit(unit, stem, bool(bracket), is_certain, *names, follows_number)
    return None


def _with_currency(outside: str, money: Unit) -> NamedUnit | None:
    """The unit of `Price per kWh (pence)` or `kWh price (ct)`, by what is `outside` brackets."""
    named = unit_in(outside)
    if named and named.unit.text.startswith("per "):
        text = money.text + named.unit.text.replace("per ", "/")
        return replace(named, unit=Unit(text, money.size * named.unit.size, named.unit.kind))
    if named and named.names_price and named.unit.kind == ENERGY:
        return replace(named, unit=money.per(named.unit))
    return None


def unread_size(header: str, unit: Unit | None) -> str:
    """Words of a header that may change the size of its `unit` and were not read with it, or "".

    They are a multiplier, or in a price cents or an unknown currency, which may be a hundredth.
    """
    header = header[:_LONGEST_HEADER]
    if multiplier := _MULTIPLIER.search(header):
        return multiplier[0]
    if unit is not None and not unit.text.startswith("per "):
        return ""
    # Short words in capitals are places and machines: CT is also a combustion turbine.
    words = _split(re.sub(r"(?<![A-Z])[A-Z]{2,3}(?![A-Z])", " ", header))
    if not _PRICE_WORDS.isdisjoint(words) or unit is not None:
        for word in words:
            if word in _HUNDREDTHS and (len(word) > 1 or unit is not None):
                return word
    currency = re.search(r"(?i)[(\[] ?([^\W\d]+) ?/ ?kWh", header)
    return currency[1] if unit and currency and currency[1].lower() not in _PRICE_WORDS else ""


def factor_between(unit: Unit, expected: Unit, *, is_series: bool) -> float | None:
    """What turns a value in one unit into the other, or None if they are of different kinds.

    A price of capacity is for each hour. A series' energy is for each row, and so gives power.
    """
    kinds = unit.kind, expected.kind
    is_alike = unit.kind == expected.kind or kinds == (ENERGY_PRICE, CAPACITY_PRICE)
    if is_alike or (is_series and kinds == (ENERGY, POWER)):
        return float(f"{unit.size / expected.size:.15g}")
    return None


def parse_unit(text: str) -> Unit | None:
    """The unit that all of `text` spells, or None. `share` is a factor without a unit."""
    if text.startswith("share"):
        return Unit("share", 1, SHARE)
    words = _split(unicodedata.normalize("NFKC", text[:_LONGEST_HEADER]))
    found = _search(words, money_alone=True)
    if found is None:
        return None
    unit, start, stop = found
    has_own_currency = start == 1 and words[1] in _PER
    return unit if stop == len(words) and (start == 0 or has_own_currency) else None


def expected_unit(name: str, unit: str | None = None) -> Unit | None:
    """The unit that a plugin has spelled out, or else the one that its option's name ends in.

    None if that is nothing to convert to, as "vehicles" is not.
    """
    if unit is not None:
        return parse_unit(unit)
    named = declared_unit(name.rpartition(".")[2])
    return named.unit if named else None


def declared_unit(name: str) -> NamedUnit | None:
    """The unit that a column's or option's name ends in. The `a` of `phase_a` is none."""
    named = unit_in(name)
    return None if named is None or (not named.is_certain and named.unit.text == "A") else named


def spellings_of(header: str) -> tuple[str, ...]:
    """The names that a header may stand for: itself, and itself without its unit."""
    suffix = re.fullmatch(r"(?i)(.+?)[ _]+[kmg]?wh?", header)
    return (header, without_unit(header), *([suffix[1]] if suffix else []))


def without_unit(header: str) -> str:
    """The header up to its unit, if that is in brackets: `north` for `north (kW)`."""
    for bracket in _BRACKETS.finditer(header[:_LONGEST_HEADER]):
        if unit_in(bracket[0]) and (stem := header[: bracket.start()].strip()):
            return stem
    return header


def _split(text: str) -> list[str]:
    """Words and symbols in lower case. Capitals part words, except within a unit such as kWh."""
    parts = _PREFIXED.split(text.replace("GBp", "pence"))
    parts[::2] = [re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", part) for part in parts[::2]]
    text = re.sub(r"(?<![^\W_])([km])[ _](wh?)(?![^\W_])", r"\1\2", " ".join(parts).lower())
    text = _RUN_TOGETHER.sub(r"\1 \2 \3", text)
    text = re.sub(r"(?<![^\W_])(kilo|mega|giga)[-_ ](?=watt)", r"\1", text)
    text = re.sub(r"(?<![^\W_])([kmg]w|\w*watt)[-·*. ]*(hr?|hours?)(?![^\W_])", r"\1\2", text)
    text = re.sub(r"(?<=w)[-·*. ]+(day|week|month|year|yr)\b", r" per \1", text)  # $/MW-day
    text = re.sub(r"(?<=g) co2\w*|(?<=квт)[-·*. ]+(?=ч)", "", text)
    return re.findall(r"°[cf]|[^\W_]+|[/%€$£¥₹¢]", text.replace("100 km", "100km"))


def _search(words: list[str], *, money_alone: bool) -> tuple[Unit, int, int] | None:
    """The first unit among the words, with its first position and the one after its last.

    With `money_alone`, a currency will do if there is nothing else.
    """
    money = None
    for start in range(len(words)):
        unit, stop = _numerator(words, start)
        is_word = stop - start == 1 and words[start] in _ALSO_WORDS
        while unit and stop + 1 < len(words) and words[stop] in _PER:
            word = words[stop + 1]
            if word in _SIMPLE and not (is_word and word in _ALSO_WORDS and word not in "sh"):
                unit, is_word = unit.per(_SIMPLE[word]), False
            elif is_word or not unit.text:
                unit = None  # as in Import/Export
            elif not (unit.kind == ENERGY and _A_ROW.fullmatch(word)):
                unit = unit.per(Unit(word, 1, _kind(**{f"of {word}": 1})))
            stop += 2
        if unit is None or not unit.text or (is_word and stop < len(words)):
            continue
        if unit.kind != MONEY:
            return unit, start, stop
        if money_alone and not money and (len(unit.text) > 1 or not unit.text.isalpha()):
            money = unit, start, stop
    return money


def _numerator(words: list[str], start: int) -> tuple[Unit | None, int]:
    """The unit or currency that starts at a position, and the position after it."""
    stop = start
    while stop < len(words) and (words[stop] in _WHOLE or words[stop] in _HUNDREDTHS):
        stop += 1
    if words[start] in ("mills", "mill") and words[start + 1 : start + 2] == ["/"]:
        return Unit("mills", 1e-3, MONEY), start + 1
    currency = words[start:stop]
    while currency and stop + 1 < len(words) and words[stop] in _OF_TAX:  # pence inc VAT per kWh
        stop += 1
    following = words[stop] if stop < len(words) else ""
    if stop == start and following not in _PER:
        return _SIMPLE.get(following), stop + 1
    is_cents = not _HUNDREDTHS.isdisjoint(currency)
    text = " ".join(w.upper() if w in _WHOLE and len(w) == 3 else w for w in currency)
    money = Unit(text, 0.01 if is_cents else 1.0, MONEY)
    if text and words[start - 1 : start] == ["k"]:
        money = Unit(f"k{text}", 1e3, MONEY)
    below = _SIMPLE.get(following)
    if below is not None and below.kind in (ENERGY, POWER):
        # The P of `P_kW` is power, and the `c` of `meter_c_kwh` is a name.
        if len(text) == 1 and text.isalpha() and _PRICE_WORDS.isdisjoint(words):
            return None, stop
        return money.per(below), stop + 1
    return money, stop
