"""report.html: figures as plain data, and the one offline page that draws them."""

from pevframe.report.core_figures import add_core_figures
from pevframe.report.figures import Figures, Report
from pevframe.report.page import render_page, render_report

__all__ = ["Figures", "Report", "add_core_figures", "render_page", "render_report"]
