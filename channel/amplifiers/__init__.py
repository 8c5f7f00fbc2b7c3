"""The ways to make up for the fibre's loss. Each turns a `Fiber` into the model of one span."""

from channel.amplifiers import distributed, edfa, none, raman

AMPLIFIERS = {
    "distributed": distributed.span,
    "edfa": edfa.span,
    "raman": raman.span,
    "none": none.span,
}
