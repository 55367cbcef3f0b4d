"""A run as one HTML page that needs nothing else."""

from femsets.report.page.writing import write_page

__all__ = ["write_page"]
