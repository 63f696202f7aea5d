from slasso._kernel.design import Design

class Factor:
    def __init__(self, design: Design) -> None: ...
