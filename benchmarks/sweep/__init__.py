"""Every public quantity against dense diagonalisation, on drawn matrices with drawn options."""
