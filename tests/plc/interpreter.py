"""Runs as much of Structured Text as docs/plc.md uses, from blark's syntax tree. Anything else is an error.

It is strict where a compiler is: names must be declared, types must agree, and an INT must not overflow.
"""

import functools
import operator
import re
from datetime import timedelta

from blark import transform as st
from blark.parse import parse_source_code

from tests.paths import ROOT

ZEROS = {"BOOL": False, "INT": 0, "REAL": 0.0, "TIME": timedelta()}
LOGIC = {"AND": operator.and_, "OR": operator.or_}
ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
ARITHMETIC = {"+": operator.add, "-": operator.sub, "MOD": operator.mod}
OPERATORS = LOGIC | ORDER | ARITHMETIC | {"=": operator.eq, "<>": operator.ne}


def parse(text):
    """Function blocks and programs, by name."""
    return {str(unit.name): unit for unit in parse_source_code(text).transform().items}


@functools.cache
def page_units():
    """Those of docs/plc.md."""
    return parse("\n".join(re.findall(r"```iecst\n(.*?)```", (ROOT / "docs/plc.md").read_text(), re.DOTALL)))


class Block:
    def __init__(self, values, inputs=(), outputs=(), in_outs=()):
        self.values, self.inputs, self.outputs, self.in_outs = values, set(inputs), set(outputs), set(in_outs)

    def __getitem__(self, name):
        return self.values[name]

    def __setitem__(self, name, value):
        assert type(value) is type(self.values[name]), f"{name} cannot hold {value!r}"
        assert type(value) is not int or -32_768 <= value <= 32_767, f"{name} overflows"
        self.values[name] = value


class OnDelay(Block):
    def __init__(self):
        super().__init__({"IN": False, "PT": timedelta(), "Q": False}, {"IN", "PT"}, {"Q"})
        self._since = None

    def scan(self, now):
        self._since = (now if self._since is None else self._since) if self["IN"] else None
        self["Q"] = self["IN"] and now - self._since >= self["PT"]


class RisingEdge(Block):
    def __init__(self):
        super().__init__({"CLK": False, "Q": False}, {"CLK"}, {"Q"})
        self._before = False

    def scan(self, now):
        self["Q"], self._before = self["CLK"] and not self._before, self["CLK"]


STANDARD = {"TON": OnDelay, "R_TRIG": RisingEdge}


class Instance(Block):
    """Of a function block or a program, as it is after a cold start."""

    def __init__(self, units, name):
        super().__init__({})
        self._body = units[name].body
        sections = {
            st.InputDeclarations: self.inputs,
            st.OutputDeclarations: self.outputs,
            st.InputOutputDeclarations: self.in_outs,
            st.VariableDeclarations: set(),
        }
        for section in units[name].declarations:
            for item in section.items:
                for declared in item.variables:
                    sections[type(section)].add(variable := str(declared.variable.name))
                    self._declare(units, variable, item)

    def _declare(self, units, name, item):
        assert name.upper() not in map(str.upper, self.values), f"{name} is declared twice"
        kind = str(item.init.spec.type)
        if kind in ZEROS:
            self.values[name] = ZEROS[kind]
        else:
            self.values[name] = STANDARD[kind]() if kind in STANDARD else Instance(units, kind)
        if item.init.value is not None:
            self[name] = self._value(item.init.value)

    def scan(self, now):
        self._run(self._body, now)

    def _run(self, body, now):
        for statement in body.statements:
            match statement:
                case st.AssignmentStatement(variables=[st.SimpleVariable(name=name)], expression=expression):
                    assert name not in self.inputs, f"{name} is an input"
                    self[name] = self._value(expression)
                case st.IfStatement():
                    branches = (statement, *statement.else_ifs)
                    taken = next((one for one in branches if self._truth(one.if_expression)), statement.else_clause)
                    if taken:
                        self._run(taken.statements, now)
                case st.FunctionCallStatement():
                    self._call(self[statement.name.name], {p.name.name: p.value for p in statement.parameters}, now)
                case _:
                    raise NotImplementedError(statement)

    def _call(self, block, given, now):
        assert block.in_outs <= given.keys() <= block.inputs | block.in_outs, f"wrong parameters: {list(given)}"
        for name, expression in given.items():
            block[name] = self._value(expression)
        block.scan(now)
        for name in block.in_outs:
            self[given[name].name] = block[name]

    def _truth(self, expression):
        value = self._value(expression)
        assert type(value) is bool, f"{expression} is not a BOOL"
        return value

    def _value(self, expression):
        match expression:
            case st.MultiElementVariable(name=owner, elements=[st.FieldSelector(field=field)]):
                assert field.name in self[owner.name].outputs, f"{expression} is not an output"
                return self[owner.name][field.name]
            case st.SimpleVariable(name=name):
                return self[name]
            case st.BinaryOperation(left=left, op=sign, right=right):
                first, second = self._value(left), self._value(right)
                assert type(first) is type(second), f"{expression} mixes types"
                assert sign not in LOGIC or type(first) is bool, f"{expression} is not of BOOLs"
                return OPERATORS[sign](first, second)
            case st.UnaryOperation(op="NOT", expr=inner):
                return not self._truth(inner)
            case st.UnaryOperation(op="-", expr=inner):
                return -self._value(inner)
            case st.ParenthesizedExpression(expr=inner):
                return self._value(inner)
            case st.FunctionCall(name=st.SimpleVariable(name="LIMIT"), parameters=parameters):
                low, value, high = (self._value(parameter.value) for parameter in parameters)
                return min(max(value, low), high)
            case st.Boolean(value=text):
                return text == "TRUE"
            case st.Integer(value=text):
                return int(text)
            case st.Real(value=text):
                return float(text)
            case st.Duration(days=None, hours=None, minutes=minutes, seconds=seconds, milliseconds=None):
                return timedelta(minutes=int(minutes or 0), seconds=int(seconds or 0))
        raise NotImplementedError(expression)
