"""Pictures of runs. They hold no physics of their own."""

from hwtoolkit.gui.report import draw_report, save_report, show_report

__all__ = ["draw_report", "save_report", "show_report"]
