"""Signs that a file is not what it was taken for, and would give a plausible but wrong fit."""
