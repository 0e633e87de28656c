"""The surrogate of a model with parameters: one basis for the whole box of their ranges."""
