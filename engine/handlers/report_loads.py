"""Checks OCC's reports against those in force, before they take their place."""

from typing import Final

from margingate.engine.accounts.partition_state import PartitionState
from margingate.engine.messages import encode
from margingate.engine.messages.events import ReferenceData
from margingate.engine.messages.outcomes import Outcome
from margingate.engine.reference.catalogue import Catalogue
from margingate.engine.reference.directory import Directory
from margingate.engine.reference.loosening import loosening
from margingate.engine.reference.master import SecurityMaster
from margingate.engine.reference.reports import Reports, ReportSection, read_reports
from margingate.engine.reference.term_sheets import text
from margingate.engine.reference.uploads import Loaded

# An alert names this many roots in a sentence, and has this many sentences.
_MOST_NAMED: Final = 12


def check_reports(
    state: PartitionState, event: ReferenceData, loaded: Loaded, out: Outcome
) -> None:
    master = state.market.master
    reports = read_reports(loaded.sections, loaded.version)
    for name in loaded.latest:
        section = reports.sections[name]
        if _is_older(section, master.rules.catalogue.reports.sections.get(name)):
            raise ValueError(f"{section.sources[-1]} is older than what the settings name")
        in_force = master.in_force.catalogue.reports.sections.get(name)
        if in_force is not None and not event.force and (doubt := _doubt(section, in_force)):
            raise ValueError(f"{section.sources[-1]} {doubt}. --force loads it anyway")
    # Every partition reads the event, and the firm needs one alert.
    if state.partition == 0 and (changes := _loosened(master, reports)):
        words = f"OCC's reports loosen these terms. {changes}"
        encode.alert(out, "terms_loosened", words, "", "", event.id)


def _is_older(section: ReportSection, other: ReportSection | None) -> bool:
    return other is not None and "" < section.date < other.date


def _doubt(section: ReportSection, in_force: ReportSection) -> str:
    """Why it may be the wrong file, or have been cut off at the end of a row."""
    if _is_older(section, in_force):
        return f"is of {section.date}, and the report in force is of {in_force.date}"
    roots = list(in_force.products)
    # A report that gives its date has its last line, and so is whole.
    if roots and not section.date and roots[0] in section.products:
        if roots[-1] not in section.products:
            return f"seems cut off: it has no last line, and lacks the last product, {roots[-1]}"
    elif section.series is not None and in_force.series is not None:
        last = max(in_force.series.names, default="")[:6]
        if max(section.series.names, default="")[:6] < last:
            return f"seems cut off or old: it lacks the last expiry in force, {last}"
    return ""


def _alike(old: Catalogue, new: Catalogue, master: SecurityMaster) -> list[list[str]]:
    """The listed roots whose facts change, in sets whose terms change alike.

    There are thousands, and orders wait meanwhile. So only one of each set is built and compared.
    """
    lists = {root: each for book in old.books for root, each in book.lists.items()}
    found: dict[tuple[object, ...], list[str]] = {}
    for root in sorted(old.listed_roots().union(master.products)):
        listed = lists.get(root)
        group = "" if listed is None else text(listed.terms, "product_group")
        before, after = old.reports.facts(root, group), new.reports.facts(root, group)
        if root in master.products:
            found[root,] = [root]
        elif before != after:
            terms = () if listed is None else (id(listed), listed.factors[root])
            found.setdefault((terms, before, after), []).append(root)
    return list(found.values())


def _loosened(master: SecurityMaster, reports: Reports) -> str:
    rules = master.rules.with_loaded(reports)
    directory = Directory(rules.catalogue, rules.products)
    for terms in master.listings.values():
        directory.take(terms)
    by_words: dict[str, list[str]] = {}
    for roots in _alike(master.in_force.catalogue, rules.catalogue, master):
        old, new = master.directory.find(roots[0]), directory.find(roots[0])
        if old is not None:
            words = "no longer listed" if new is None else ", ".join(loosening(directory, old, new))
            if words:
                by_words.setdefault(words, []).extend(roots)
    # What lowers the margin of a product on its own comes before what only lets it offset others.
    in_order = sorted(
        by_words, key=lambda words: words.startswith(("class_group", "product_group"))
    )
    sentences = [f"{_some(sorted(by_words[words]))}: {words}." for words in in_order[:_MOST_NAMED]]
    if others := [root for words in in_order[_MOST_NAMED:] for root in by_words[words]]:
        sentences.append(f"So do those of {_some(sorted(others))}.")
    return " ".join(sentences)


def _some(roots: list[str]) -> str:
    more = len(roots) - _MOST_NAMED
    return ", ".join(roots[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
