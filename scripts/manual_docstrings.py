"""A Griffe extension that turns numpydoc's See Also sections into lists of links.

Griffe, which reads the docstrings for the API reference, would run such a section's lines together
as one paragraph.
"""

import re
from collections.abc import Iterator

import griffe

# A section ends at the next one's underlined title.
SEE_ALSO = re.compile(r"(?s)(?<=See Also\n--------\n).*?(?=\n\n[\w ]+\n-+\n|\Z)")


def link(name: str, owner: griffe.Object, package: griffe.Module) -> str:
    """A name as code, linked if it is a member of the owner's class or is in the reference."""
    name = name.strip(" `\n")
    first, dot, rest = name.removeprefix("stpsa.").partition(".")
    scope = owner if owner.is_class else owner.parent
    if scope and scope.is_class and name in scope.all_members:
        path = scope.all_members[name].canonical_path
    elif first in package.members:
        path = f"stpsa.{first}{dot}{rest}"
    else:
        classes = (obj.path for obj in objects(package) if obj.is_class and obj.name == first)
        path = next(classes, first) + dot + rest
    return f'<autoref identifier="{path}" optional><code>{name}</code></autoref>'


def as_list(section: str, owner: griffe.Object, package: griffe.Module) -> str:
    """Entries such as `psa, solve : Text`, whose further lines are indented, as a Markdown list."""
    items = []
    for entry in re.split(r"\n(?=\S)", section.strip()):
        names, _, text = " ".join(entry.split()).partition(" : ")
        links = ", ".join(link(name, owner, package) for name in names.split(","))
        items.append(f"- {links} – {text}" if text else f"- {links}")
    return "\n".join(items)


def objects(parent: griffe.Object) -> Iterator[griffe.Object]:
    """All that is defined in a module or class, at any depth."""
    for member in parent.members.values():
        if isinstance(member, griffe.Object):
            yield member
            yield from objects(member)


class SeeAlsoLinks(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        for obj in objects(pkg):
            if obj.docstring and (found := SEE_ALSO.search(obj.docstring.value)):
                before, after = found.string[: found.start()], found.string[found.end() :]
                obj.docstring.value = before + as_list(found[0], obj, pkg) + after
