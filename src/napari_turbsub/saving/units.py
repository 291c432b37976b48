"""Units, from the spellings of files and of napari to those of OME, OME-Zarr and FITS."""

_PREFIXES = {
    "femto": ("f", 1e-15),
    "pico": ("p", 1e-12),
    "nano": ("n", 1e-9),
    "micro": ("µ", 1e-6),
    "milli": ("m", 1e-3),
    "centi": ("c", 1e-2),
    "deci": ("d", 1e-1),
    "": ("", 1.0),
    "kilo": ("k", 1e3),
}
_SYMBOLS = {
    **{
        prefix + word: short + symbol
        for prefix, (short, _) in _PREFIXES.items()
        for word, symbol in (("meter", "m"), ("metre", "m"), ("second", "s"), ("sec", "s"))
    },
    **{mu + symbol: "µ" + symbol for mu in "u\N{GREEK SMALL LETTER MU}" for symbol in "ms"},
    **dict.fromkeys(("angstrom", "Angstrom", "\N{ANGSTROM SIGN}"), "Å"),
    **{"micron": "µm", "inch": "in", "foot": "ft"},
    **{"msec": "ms", "minute": "min", "hour": "h", "hr": "h", "day": "d"},
    **{"arcsecond": "arcsec", "arcminute": "arcmin", "degree": "deg", "°": "deg", "radian": "rad"},
}
# By OME's symbols.
METRES = {
    **{short + "m": size for short, size in _PREFIXES.values()},
    **{"Å": 1e-10, "in": 0.0254, "ft": 0.3048},
}
SECONDS = {
    **{short + "s": size for short, size in _PREFIXES.values()},
    **{"min": 60.0, "h": 3600.0, "d": 86400.0},
}
_NGFF_NAMES = {
    **{
        short + symbol: prefix + word
        for prefix, (short, _) in _PREFIXES.items()
        for word, symbol in (("meter", "m"), ("second", "s"))
    },
    **{"Å": "angstrom", "in": "inch", "ft": "foot", "min": "minute", "h": "hour", "d": "day"},
}


def symbol(unit: str | None) -> str:
    """An unknown unit stays as it is, and none is empty."""
    return _SYMBOLS.get(unit or "", unit or "")


def ngff_spelling(unit: str) -> str:
    """OME-Zarr spells its units out. One that it does not list stays as it is."""
    return _NGFF_NAMES.get(symbol(unit), unit)


def fits_spelling(unit: str | None) -> str:
    """Empty for one that a header cannot hold."""
    spelt = symbol(unit).replace("µ", "u").replace("Å", "Angstrom")
    return spelt if spelt.isascii() and spelt.isprintable() else ""
