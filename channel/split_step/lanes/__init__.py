"""The quick split step, on whole vector registers, for frames whose length has small factors."""
