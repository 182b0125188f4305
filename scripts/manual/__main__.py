"""Rewrite the generated parts of the manual."""

from scripts.manual import pages, regenerated

for page in pages():
    text = page.read_text("utf-8")
    if (fresh := regenerated(text)) != text:
        page.write_text(fresh, "utf-8")
        print(f"Rewrote {page.name}")
