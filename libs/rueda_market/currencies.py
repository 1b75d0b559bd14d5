"""Currencies as traders write them."""

from rueda_tables.model import fold

# With Primary's names for the MEP and the cable dollar.
_WORDS = {
    "USD": ("U$S", "US$", "U$D", "USD D", "dólar", "dólares", "dólar MEP", "dólares estadounidenses", "dollars"),
    "EXT": ("USD C", "cable", "dólar cable"),
    "ARS": ("AR$", "pesos argentinos"),
    "UYU": ("$U", "UY$", "pesos uruguayos"),
    "EUR": ("€", "euros"),
}
_CODES = {fold(word): code for code, words in _WORDS.items() for word in words}
_HOME = ("pesos", "$")


def currency_called(written: str, home: str) -> str:
    """Return the code of a currency as someone wrote it, such as USD for "U$S".

    Plain pesos are the currency `home`. A code, or a word that is not known, comes back in capitals.
    """
    text = written.strip().upper()
    if text.isalpha() and text.isascii() and len(text) <= 4:
        return text
    return home if fold(text) in _HOME else _CODES.get(fold(text), text)
