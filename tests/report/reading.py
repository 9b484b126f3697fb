"""A report as its reader meets it."""

from collections import defaultdict
from html.parser import HTMLParser


class Read(HTMLParser):
    """`text` by the id of its section, and every tag with its attributes."""

    def __init__(self, folder):
        super().__init__()
        self.source = (folder / "report.html").read_text(encoding="utf-8")
        self.tags, self._words, self._section = [], defaultdict(list), "head"
        self.feed(self.source)
        self.text = {name: " ".join(words) for name, words in self._words.items()}

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag in ("section", "body"):
            self._section = dict(attributes).get("id", "header")

    def handle_data(self, data):
        self._words[self._section] += data.split()

    def values(self, attribute):
        return [attributes[attribute] for _, attributes in self.tags if attribute in attributes]

    def section(self, title):
        (text,) = (text for text in self.text.values() if text.startswith(title))
        return text
