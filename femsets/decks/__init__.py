"""An Abaqus, CalculiX or Nastran deck becomes a case, with a list of all that the case leaves out."""

from femsets.decks.files import is_deck
from femsets.decks.writing import deck_case

__all__ = ["deck_case", "is_deck"]
