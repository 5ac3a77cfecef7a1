"""A Griffe extension that mends three numpydoc forms in the API reference.

Griffe, which reads the docstrings, would run the lines of See Also together, give the first of
`{"a", "b"}` as the default, and give both of `low, high : float` the default of `low`.
"""

import re
from collections.abc import Iterator
from itertools import groupby

import griffe

# A section ends at the next one's underlined title.
SEE_ALSO = re.compile(r"(?s)(?<=See Also\n--------\n).*?(?=\n\n[\w ]+\n-+\n|\Z)")
CHOICES = re.compile(r"(?<=\w : )\{(.+)\}")
SHARED_ENTRY = re.compile(r"(?m)^\w+(, \w+)+ : ")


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


def rejoin_parameters(docstring: griffe.Docstring) -> None:
    """Show parameters that share an entry as one, and leave their defaults to the signature."""
    for section in docstring.parsed:
        if isinstance(section, griffe.DocstringSectionParameters):
            entries = [list(same) for _, same in groupby(section.value, lambda p: p.description)]
            for first, *others in entries:
                if others:
                    first.name, first.value = ", ".join(p.name for p in (first, *others)), None
            section.value = [entry[0] for entry in entries]


class Numpydoc(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        for obj in objects(pkg):
            if not obj.docstring:
                continue
            text = CHOICES.sub(lambda found: found[1].replace(", ", " or "), obj.docstring.value)
            if found := SEE_ALSO.search(text):
                text = text[: found.start()] + as_list(found[0], obj, pkg) + text[found.end() :]
            obj.docstring.value = text
            if SHARED_ENTRY.search(text):
                rejoin_parameters(obj.docstring)
