r"""Read typeset LaTeX back as a person would, and work out its numbers. It shares no code with the
typesetter. Every vector is a column of length 3, and every name is a word in \text."""

import re

import numpy as np
from scipy import sparse
from scipy.linalg import sqrtm

N = 3
TOKEN = re.compile(
    r"\{\\text\{\w+\}\}|\\math(?:bf|rm)\{(?:\w|\\_)+\}|\\lambda_\{\\max\}|\^\\top"
    r"|\\[A-Za-z]+|\\[{},; ]|\{[:=]\}|\d+\.?\d*|\S"
)
SPACING = {r"\,", r"\ ", r"\left", r"\right", r"\cdot", r"\times", r"\qquad", r"\quad"}
RELATIONS = {r"\le", r"\ge", "="}
AFTER_A_PRODUCT = {*"+-,;)]}/", *RELATIONS, r"\circ", r"\rvert", r"\rVert", r"\rangle", None}


def as_matrix(value):
    value = value.toarray() if sparse.issparse(value) else np.asarray(value, dtype=float)
    return value if value.ndim == 2 else value.reshape(-1, 1)


def reducing(function):
    def reduce(u, *others, axis=None):
        return (
            function(u, axis=axis) if not others else function(np.broadcast_arrays(u, *others), 0)
        )

    return reduce


def huber(u, limit):
    return np.where(abs(u) <= limit, u**2, 2 * limit * abs(u) - limit**2)


FUNCTIONS = {
    "max": reducing(np.max),
    "min": reducing(np.min),
    "exp": np.exp,
    "log": np.log,
    "huber": huber,
    "tr": np.trace,
    "diag": np.diag,
    "Diag": lambda u: np.diag(u.ravel()),
    "vec": lambda u: u.ravel(order="F"),
    "cumsum": lambda u, axis=0: np.cumsum(u, axis),
    "sum_largest": lambda u, k: np.sort(u, axis=None)[-int(k.item()) :].sum(),
    "lambda_max": lambda u: np.linalg.eigvalsh(u)[-1],
}


def alike(a, b):
    """Only a scalar is ever broadcast."""
    assert a.shape == b.shape or 1 in (a.size, b.size), f"{a.shape} beside {b.shape}"
    return b


class Reader:
    def __init__(self, latex, values):
        self.tokens = [each for each in TOKEN.findall(latex) if each not in SPACING]
        self.source, self.values = latex, values

    def next(self):
        return self.tokens[0] if self.tokens else None

    def takes(self, *tokens):
        return self.tokens.pop(0) if self.next() in tokens else None

    def until(self, closing, value):
        assert self.takes(closing), f"{closing} is missing before {self.tokens}"
        return value

    def slacks(self):
        """For each relation, what is ≥ 0 or = 0 if it holds. `a, b ≥ 0` makes two."""
        lefts, found = self.listed(), []
        while relation := self.takes(*RELATIONS):
            right = self.sum()
            sign = -1 if relation == r"\le" else 1
            found += [(relation == "=", sign * (left - alike(left, right))) for left in lefts]
            lefts = [right]
        assert not self.tokens, self.tokens
        return found

    def listed(self, between=","):
        items = [self.sum()]
        while self.takes(between):
            items.append(self.sum())
        return items

    def sum(self):
        total = -self.term() if self.takes("-") else self.term()
        while sign := self.takes("+", "-"):
            total = total + (1 if sign == "+" else -1) * alike(total, self.term())
        return total

    def term(self):
        value = self.product()
        while operator := self.takes(r"\circ", "/"):
            other = alike(value, self.product())
            value = value / other if operator == "/" else value * other
        return value

    def product(self):
        value = self.factor()
        while self.next() not in AFTER_A_PRODUCT:
            other = self.factor()
            value = value * other if 1 in (value.size, other.size) else value @ other
        return value

    def factor(self):
        value = as_matrix(self.atom())
        while mark := self.takes(r"^\top", "^", "_"):
            if mark == "^":
                power = self.group().item()
                value = (
                    sqrtm(value).real if power == 0.5 and value.shape == (N, N) else value**power
                )
            else:
                value = as_matrix(self.subscripted(value)) if mark == "_" else value.T
        return value

    def group(self):
        self.until("{", None)
        return self.until("}", self.sum())

    def subscript(self):
        self.until("{", None)
        end = self.tokens.index("}")
        inside, self.tokens = self.tokens[:end], self.tokens[end + 1 :]
        return "".join(inside).replace("{:}", ":").replace(r"\{", "[").replace(r"\}", "]")

    def subscripted(self, value):
        key = self.subscript()
        if key in "+-":
            return np.maximum(value if key == "+" else -value, 0)
        key = eval(f"np.s_[{key}]")
        return value[key] if isinstance(key, tuple) else value.ravel()[key]

    def order(self):
        key = self.subscript()
        return {"F": 2, r"\infty": np.inf}.get(key) or eval(key)

    def atom(self):
        token = self.tokens.pop(0)
        if token[0].isdigit():
            return float(token)
        if token.startswith(r"{\text"):
            return self.values[token[7:-2]]
        if token in (r"\mathbf{1}", "I", "L"):
            return {"I": np.eye(N), "L": np.tri(N)}.get(token, np.ones(N))
        if token in ("e", "E"):
            self.until("_", None)
            return np.eye(N)[:, eval(f"np.s_[{self.subscript()}]")]
        if token in (r"\tfrac", r"\frac"):
            return self.group() / self.group()
        if token == r"\sqrt":
            return np.sqrt(self.group())
        if token == "(":
            return self.until(")", np.vstack(self.listed()))
        if token == "{":
            self.until("[", None)
            return self.until("}", self.until("]", np.vstack(self.listed(";"))))
        if token == r"\lvert":
            return self.until(r"\rvert", abs(self.sum()))
        if token == r"\langle":
            left, right = self.until(r"\rangle", self.listed())
            assert left.shape == right.shape
            return np.sum(left * right)
        if token == r"\lVert":
            inside = self.until(r"\rVert", self.sum())
            return np.linalg.norm(inside.ravel(), self.order() if self.takes("_") else 2)
        return self.called(re.sub(r"\\mathrm|[\\{}]", "", token))

    def called(self, name):
        order = self.order() if self.takes("_") else None
        self.until("(", None)
        arguments, options = [self.sum()], {}
        while self.takes(","):
            if self.takes(r"\mathrm{axis}"):
                self.until("{=}", None)
                options["axis"] = int(self.tokens.pop(0))
            else:
                arguments.append(self.sum())
        self.until(")", None)
        if name == "norm":
            return np.linalg.norm(*arguments, order, **options)
        return FUNCTIONS[name](*arguments, **options)


def problems_in(latex):
    """Each problem of a page without a key, as its objective and its rows."""
    lines = [line.split("&") for line in re.split(r"\\\\(?:\[\w+\])?\n", latex)]
    lines[0][0] = lines[0][0].split("\n")[-1]
    lines[-1][-1] = lines[-1][-1].removesuffix(r"\end{array}")
    problems = []
    for start in range(0, len(lines[0]), 4):
        for head, body in (line[start : start + 2] for line in lines):
            if r"\min" in head or r"\max" in head:
                problems.append([])
            if body.strip().startswith(r"\qquad {}"):
                problems[-1][-1] += body.strip().removeprefix(r"\qquad {}")
            elif body.strip():
                problems[-1].append(body)
    return problems
