"""JUnit XML: a test case for each file."""

from __future__ import annotations

from collections import Counter
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from spikeio.validation.findings import FileReport, Report
from spikeio.validation.reports.lines import closing_count, placed, with_remedy
from spikeio.wording import printable


def render(report: Report) -> str:
    files = list(report.files)
    if all(file.status == "skipped" for file in files):  # a run that checked nothing must not show as green
        files.append(FileReport("spikeio validate", "unchecked", closing_count(report), ()))
    statuses = Counter(file.status for file in files)
    totals = {
        "name": "spikeio",
        "tests": str(len(files)),
        "failures": str(statuses["invalid"]),
        "errors": str(statuses["unchecked"]),
    }
    root = Element("testsuites", totals)
    SubElement(root, "testsuite", totals, skipped=str(statuses["skipped"])).extend([_case(file) for file in files])
    indent(root)
    document = tostring(root, encoding="unicode").encode("ascii", "xmlcharrefreplace").decode()
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{document}'


def _case(file: FileReport) -> Element:
    # XML cannot hold control characters or lone surrogates at all, not even escaped.
    path = printable(file.path)
    case = Element("testcase", classname="spikeio.validate", name=path, file=path)
    findings = sorted(file.findings, key=lambda finding: finding.severity)
    details = "\n".join(printable(f"{each.severity} {each.code}: {with_remedy(each)}") for each in findings)
    reason = printable(file.reason or "")
    if file.status == "unchecked":
        SubElement(case, "error", type="unchecked", message=reason).text = reason
    elif file.status == "skipped":
        SubElement(case, "skipped", message=reason)
    elif file.status == "invalid":
        SubElement(case, "failure", type=findings[0].code, message=printable(placed(findings[0]))).text = details
    elif findings:
        SubElement(case, "system-out").text = details
    return case
