"""The commented config that `phasectl init` writes."""

import re
from importlib.resources import files

import yaml

from phasectl.files.yaml_tree import Node, parse_yaml

from .loading import config_from, overridden, parse_flags


def starter_config(flags: list[str]) -> str:
    """Return the template, with each section that `--set` changes written afresh."""
    text = files(__package__).joinpath("template.yaml").read_text(encoding="utf-8")
    template = parse_yaml(text, "the template")
    wanted = overridden(template, parse_flags(flags))
    config_from(wanted)
    assert isinstance(template.value, dict) and isinstance(wanted.value, dict)
    for name, section in wanted.value.items():
        if section is not template.value.get(name):
            written = _dump(name, section)
            old = re.search(rf"^{name}:\n(  .*\n)*|^# {name}:.*\n", text, re.MULTILINE)
            text = text.replace(old[0], written) if old else f"{text}\n{written}"
    return text


def _dump(name: str, section: Node) -> str:
    def tree(node: Node) -> yaml.Node:
        if isinstance(node.value, dict):
            pairs = [(tree(Node(key, "")), tree(item)) for key, item in node.value.items()]
            return yaml.MappingNode(yaml.BaseDumper.DEFAULT_MAPPING_TAG, pairs, flow_style=False)
        if isinstance(node.value, list):
            return yaml.SequenceNode(yaml.BaseDumper.DEFAULT_SEQUENCE_TAG, list(map(tree, node.value)), flow_style=True)
        text = "null" if node.value is None else node.value
        return yaml.ScalarNode(yaml.BaseDumper.DEFAULT_SCALAR_TAG, text, style="'" if node.is_quoted else None)

    # The base dumper knows no types, so it quotes only what the syntax needs.
    return str(yaml.serialize(tree(Node({name: section}, "")), Dumper=yaml.BaseDumper, allow_unicode=True))
