"""`saddlebench report`"""

from saddlebench.analysis.commands import add_report_arguments as add_arguments
from saddlebench.analysis.commands import run_report as run

__all__ = ["add_arguments", "run"]
