"""What `cfo init` can tell from a NEC deck: the command, the outputs, and first ranges."""

import re
from contextlib import suppress
from typing import NamedTuple

_GEOMETRY = ("GW", "GA", "GH", "GM", "GR", "GX", "GC", "GS", "SP", "SM", "SC")
_SPEED_OF_LIGHT = 299.8  # in metres times megahertz, and NEC's frequency unless the deck sets one


class Card(NamedTuple):
    name: str
    words: list[str]

    def number(self, place: int, default: float) -> float:
        with suppress(ValueError, IndexError):  # it is a field, or left out
            return float(self.words[place])
        return default


def cards_in(text: str) -> list[Card]:
    """Split a deck into its cards. There are none unless it is NEC's."""
    lines = [re.split(r"[\s,]+", line.strip()) for line in text.splitlines()]
    cards = [Card(name.upper(), words) for name, *words in lines if name]
    names = {card.name for card in cards}
    if "GE" in names and names.intersection(_GEOMETRY):
        return cards
    return []


def first_range(cards: list[Card], field: re.Pattern[str], name: str, order: int) -> str | None:
    """Suggest a range with which the deck runs, by where the variable first stands.

    Lengths differ by their `order`, so that no wire has both its ends in one place.
    """
    for card in cards:
        if card.name in ("CM", "CE"):  # comments
            continue
        for place, word in enumerate(card.words):
            if any(found[2] == name for found in field.finditer(word)):
                return _range_at(cards, card.name, place, order)
    return None


def _range_at(cards: list[Card], card: str, place: int, order: int) -> str | None:
    """Suggest a range for the number at this place on a card, or None if that is unknown."""
    n_integers = 2 if card in _GEOMETRY else 4  # with which a card begins
    if place < n_integers:
        if card == "GW":
            bounds = [11, 21]
        else:
            bounds = [1, 3]
        return f"{{ bounds = {bounds}, integer = true }}"
    if card not in _GEOMETRY or card == "GS":
        return None
    megahertz = next((c.number(4, 0) for c in cards if c.name == "FR"), 0) or _SPEED_OF_LIGHT
    unit = next((c.number(2, 1) for c in cards if c.name == "GS"), 1) or 1
    wavelength = _SPEED_OF_LIGHT / megahertz / unit
    is_radius = (card, place) == ("GW", 8)
    low = wavelength * (0.0005 if is_radius else 0.1 + 0.03 * order)
    return f"[{float(f'{low:.3g}')}, {float(f'{1.5 * low:.3g}')}]"


def parts_for(cards: list[Card], deck: str) -> dict[str, str]:
    """Give the parts of a problem file that runs nec2c, and reads what the deck asks for."""
    keys = {"f": ("frequency", "Hz")}
    has_source = any(c.name == "EX" and c.number(0, 0) in (0, 5) for c in cards)
    if has_source:
        keys["z"] = "impedance", "ohm"
    pattern = next((c for c in cards if c.name == "RP" and c.number(0, 0) != 1), None)
    if pattern:
        keys["gain"] = _gain_key(pattern), "dBi"
    outputs = (
        f'{k} = {{ file = "nec.out", key = "{key}", unit = "{unit}" }}'
        for k, (key, unit) in keys.items()
    )
    match = 'match = "max(vswr(z, 50)) <= 2"'
    return {
        "goal": "maximize" if pattern else "minimize",
        "about_command": "# nec2c runs in an empty folder, into which the deck is written.",
        "command": f'["nec2c", "-i", {deck}, "-o", "nec.out"]',
        "value": "min(gain)" if pattern else "max(vswr(z, 50))",
        "about_outputs": (
            "# Each has an entry for every frequency. There are also the keys impedance(2),\n"
            "# gain(THETA, PHI), max_gain and efficiency."
        ),
        "outputs": "\n".join(outputs),
        "constraints": match if pattern and has_source else f"# {match}",
    }


def _gain_key(pattern: Card) -> str:
    """Choose the key of the gain. Of one or two directions, the first is the one that counts."""
    theta = pattern.number(4, 1000)
    phi = pattern.number(5, 1000)
    is_few = pattern.number(1, 3) * pattern.number(2, 3) <= 2
    if is_few and max(theta, phi) < 1000:
        return f"gain({theta:g}, {phi:g})"
    return "max_gain"
