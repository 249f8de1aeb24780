"""Makes the README's links absolute, since PyPI cannot follow the others: python absolute_links.py REPOSITORY COMMIT"""

import re
import sys
from pathlib import Path

repository, commit = sys.argv[1:]
readme = Path(__file__).parent.parent / "README.md"
text = readme.read_text("utf-8")
# Pictures come first, since they need the raw file. The pattern for links then skips them.
text = re.sub(r"(!\[[^\]]*\]\()(?!https?:)", rf"\1{repository}/raw/{commit}/", text)
text = re.sub(r"\]\((?!https?:|#)", f"]({repository}/blob/{commit}/", text)
readme.write_text(text, "utf-8")
