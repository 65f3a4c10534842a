"""One HTML page that shows a fit, and needs nothing but a browser."""

from torchjgse.report.page import write_report

__all__ = ["write_report"]
