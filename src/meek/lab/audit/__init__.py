"""A second opinion on the paper's five criteria.

Nothing here calls the slot search or its geometry, so that one mistake cannot pass both.
"""
