"""`fit.report`: the methods statement of a fit, as one HTML file.

A section is a function from the `Subject` to a `Section` of plain blocks. To add one, write that
function, and list it in `writing.SECTIONS`. Only `page.py` writes HTML, and it
escapes every text. No section asks which method the fit has: each method describes itself.
"""

from nonprobpy.results.statement.subject import CommandLine, Subject
from nonprobpy.results.statement.writing import checked_path, write_statement

__all__ = ["CommandLine", "Subject", "checked_path", "write_statement"]
