"""Pictures that show themselves in a notebook."""

import base64

from matplotlib.figure import Figure

from .canvas import image_of


class InlineFigure(Figure):
    """Jupyter shows a plain figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return image_of(self)


class Movie:
    """A GIF, whose bytes are `data`."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    def _repr_html_(self) -> str:
        return f'<img src="data:image/gif;base64,{base64.b64encode(self.data).decode()}">'
