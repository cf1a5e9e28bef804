class MatrixFreeSolver:
    name = "cvxtikh-matrix-free"

    def __init__(self, structure): ...
