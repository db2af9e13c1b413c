"""`saddlebench pack`"""

from saddlebench.analysis.commands import add_pack_arguments as add_arguments
from saddlebench.analysis.commands import run_pack as run

__all__ = ["add_arguments", "run"]
