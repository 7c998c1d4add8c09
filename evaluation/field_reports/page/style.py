"""The page's style sheet, and its hash for the service's content security policy.

The service imports this at its start, so it must not import the rest of the page.
"""

import base64
import hashlib
from pathlib import Path

_TEMPLATES = Path(__file__).parents[2] / "reports" / "templates"

STYLE = (_TEMPLATES / "field_report.css").read_text(encoding="utf-8")
STYLE_SOURCE = f"'sha256-{base64.b64encode(hashlib.sha256(STYLE.encode()).digest()).decode()}'"
