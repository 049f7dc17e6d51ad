"""The losses, one class each. `nysadmm.losses` lists them."""
