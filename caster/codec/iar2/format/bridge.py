"""An anchor's bridge value: what a repair holds, and what a decoder computes to solve one."""

from caster.codec.ans import Writer
from caster.codec.iar2.format.anchor import Model
from caster.codec.iar2.format.payload import MAX_CHUNKS, code_former
from caster.codec.iar2.format.syntax import code_anchor


def bridge(name: int, models: dict[int, Model], former: int, old: dict[int, Model]) -> int:
    writer = Writer()
    code_former(writer, former, name // MAX_CHUNKS)
    code_anchor(writer, next(iter(models.values())).anchor, old)
    return writer.finish()
