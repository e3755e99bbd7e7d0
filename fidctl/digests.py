"""Short names for content. Folders store them, so the way they are made must not change."""

import hashlib
import json
from typing import Any


def digest(*content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]
