"""The base of the products that have CPU kernels of their own."""

from ..engine import Product


class VectorProduct(Product):
    """A product that runs on the engine's threads, and holds a panel's row in one of the processor's vectors."""

    def padded(self, count: int) -> int:
        return 1 << (count - 1).bit_length()
