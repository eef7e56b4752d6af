from ._recipes.recipe import Recipe

__all__ = ["Recipe"]
