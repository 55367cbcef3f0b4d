"""A mesh as one HTML page, on which a click tells a group's name, size and kind."""

from femsets.report.picker.writing import write_picker

__all__ = ["write_picker"]
