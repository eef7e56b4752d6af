"""Run the benchmarks and print the tables of the manual."""

import argparse
import importlib
import pkgutil
import re
from pathlib import Path

from benchmarks import topics

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def write_section(topic, text):
    """Replace the part of the manual between the topic's two markers."""
    start, end = f"<!-- {topic} -->", f"<!-- /{topic} -->"
    page = PAGE.read_text(encoding="utf-8")
    if start not in page:
        page += f"\n{start}\n{end}\n"
    section = f"{start}\n{text}{end}"
    page = re.sub(f"{start}.*?{end}", lambda _: section, page, flags=re.DOTALL)
    PAGE.write_text(page, encoding="utf-8")


def main():
    names = [module.name for module in pkgutil.iter_modules(topics.__path__)]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of: {', '.join(names)}")
    parser.add_argument(
        "--write", action="store_true", help="update docs/benchmarks.md"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(names):
        parser.error(f"no topic {', '.join(unknown)}; choose from {', '.join(names)}")
    for name in arguments.topics or names:
        texts = []
        for table in importlib.import_module(f"benchmarks.topics.{name}").tables():
            texts.append(table.markdown())
            print(texts[-1], flush=True)
        if arguments.write:
            write_section(name, "\n".join(texts))


if __name__ == "__main__":
    main()
