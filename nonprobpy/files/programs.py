"""What SPSS and Stata files can hold, and names that they accept."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count


@dataclass(frozen=True)
class Program:
    name: str
    other_signs: str
    """A pattern for the signs that a column's name cannot have."""
    reserved_names: str
    ignores_case: bool
    name_bytes: int
    question_bytes: int
    question_characters: int
    value_label_bytes: int
    text_bytes: int

    def accepted_names(self, names: Sequence[str], labelled: Sequence[str]) -> dict[str, str]:
        """Distinct names. One that is acceptable already never gives way to one that is mended.

        pyreadstat names each set of Stata's value labels by its column and its place among the
        `labelled` ones. Those names too must fit, and differ.
        """
        tails = {name: str(place) for place, name in enumerate(labelled) if self is STATA}
        accepted: dict[str, str] = {}
        taken: set[tuple[str, str]] = set()

        def claim(name: str, new: str) -> bool:
            keys = {("column", new.casefold() if self.ignores_case else new)}
            keys |= {("labels", new + tails[name])} if name in tails else set()
            if is_free := taken.isdisjoint(keys):
                accepted[name] = new
                taken.update(keys)
            return is_free

        def fitted(name: str, ending: str = "") -> str:
            room = self.name_bytes - len(ending + tails.get(name, ""))
            return shortened(self._mended(name), room).rstrip(".") + ending

        others = [name for name in names if not (fitted(name) == name and claim(name, name))]
        for name in sorted(others, key=lambda name: fitted(name) != name):
            for ending in chain([""], (f"_{copy}" for copy in count(2))):
                if claim(name, fitted(name, ending)):
                    break
        return {name: accepted[name] for name in names}

    def _mended(self, name: str) -> str:
        if re.search(self.other_signs, name):
            name = re.sub(f"(?:{self.other_signs})+", "_", name).strip("_")
        name = name.rstrip(".")
        starts_well = name[:1].isalpha() or (self is STATA and name.startswith("_"))
        if not starts_well or re.fullmatch(self.reserved_names, name):
            return f"v_{name}"
        return name


def shortened(text: str, most_bytes: int) -> str:
    """The start of a text, without half a letter at its end."""
    return text.encode(errors="replace")[:most_bytes].decode(errors="ignore")


SPSS = Program(
    "SPSS",
    other_signs=r"[^\w.@#$]",
    reserved_names="(?i)ALL|AND|BY|EQ|GE|GT|LE|LT|NE|NOT|OR|TO|WITH",
    ignores_case=True,
    name_bytes=64,
    question_bytes=256,
    question_characters=256,
    value_label_bytes=120,
    text_bytes=32_767,
)
STATA = Program(
    "Stata",
    other_signs=r"\W",
    reserved_names=(
        r"_(all|b|coef|cons|n|N|pi|pred|rc|se|skip)|byte|double|float|if|in|int|long|str(\d+|L)|"
        "using|with"
    ),
    ignores_case=False,
    name_bytes=32,
    question_bytes=320,
    question_characters=80,
    value_label_bytes=32_000,
    text_bytes=2_000_000_000,
)
