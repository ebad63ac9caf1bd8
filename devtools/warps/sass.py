"""Compiles CUDA source for sm_89, reads its machine code, and runs that in the interpreter."""

import ctypes
import functools
import hashlib
import os
import platform
import re
import shutil
import struct
import subprocess
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np

HERE = Path(__file__).parent
CACHE = HERE.parents[1] / "build" / "warps"
SOURCE_NAME = "kernel.cu"

# These follow machine.h.
REGISTER, PREDICATE, INTEGER, FLOAT, CONSTANT, ADDRESS = range(6)
MINUS, INVERT, ABSOLUTE, NARROW = 1, 2, 4, 8
SHARED_WINDOW, LOCAL_WINDOW = 1 << 56, 2 << 56
SPECIAL = "TID.X TID.Y TID.Z CTAID.X CTAID.Y CTAID.Z LANEID EQMASK LTMASK LEMASK GTMASK GEMASK"
RZ, PT = 255, 7
REGISTERS = {
    **{f"R{k}": k for k in range(255)},
    **{f"UR{k}": 256 + k for k in range(63)},
    **{f"B{k}": 320 + k for k in range(16)},
    **{f"SR_{name}": 336 + k for k, name in enumerate(SPECIAL.split())},
    **dict.fromkeys(["RZ", "URZ", "SRZ", "PR", "SB0"], RZ),
}
PREDICATES = {"PT": PT, "UPT": PT} | {
    f"{u}P{k}": 8 * len(u) + k for u in ("", "U") for k in range(7)
}
PIPES = {"other": 0.25, "alu": 0.5, "multiplier": 0.5, "slow": 2, "fp64": 16, "memory": 1}
"""The cycles of one SM that a warp-instruction takes from each unit, at its peak rate."""

MOST_SHARED = 101_376
_PARAMETERS_AT = 0x160


class KernelFault(Exception):
    """The kernel did something wrong, or something that the interpreter does not know."""


class Operand(ctypes.Structure):
    _fields_ = [
        *(
            (n, ctypes.c_int)
            for n in ("kind", "flags", "index", "uniform", "scale", "bank", "byte")
        ),
        ("value", ctypes.c_int64),
    ]

    def __init__(self, kind, flags=0, index=RZ, uniform=RZ, scale=1, bank=0, byte=0, value=0):
        super().__init__(kind, flags, index, uniform, scale, bank, byte, value)


class Span(ctypes.Structure):
    _fields_ = [("start", ctypes.c_uint64), ("bytes", ctypes.c_uint64)]


class Launch(ctypes.Structure):
    _fields_ = [
        *(("grid", ctypes.c_uint32 * 3), ("block", ctypes.c_uint32 * 3)),
        *(("shared_bytes", ctypes.c_uint32), ("local_bytes", ctypes.c_uint32)),
        ("banks", Span * 5),
        *(("arrays", ctypes.POINTER(Span)), ("array_count", ctypes.c_uint64)),
        ("counts", ctypes.c_void_p),
    ]


def _cached(suffix: str, key: object, make: Callable[[Path], object]) -> Path:
    path = CACHE / (hashlib.sha256(repr(key).encode()).hexdigest()[:20] + suffix)
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        make(draft)
        draft.rename(path)
    return path


@functools.cache
def _interpreter() -> ctypes.CDLL:
    sources = [HERE / "machine.cpp", HERE / "opcodes.cpp"]
    flags = "-std=c++20 -O3 -march=native -ffp-contract=off -frounding-math -fno-math-errno"
    wide = ["-mmove-max=256", "-mstore-max=256"]  # Whole vectors, where this g++ knows how.
    probe = subprocess.run(["g++", *wide, "-E", "-x", "c++", os.devnull], capture_output=True)
    flags += "" if probe.returncode else " " + " ".join(wide)
    command = ["g++", *flags.split(), "-fPIC", "-shared", *sources, "-o"]
    key = flags, platform.node(), [path.read_text() for path in [*sources, HERE / "machine.h"]]
    library = ctypes.CDLL(
        _cached(".so", key, lambda to: subprocess.run([*command, to], check=True))
    )
    library.new_program.restype, library.launch.restype = ctypes.c_void_p, ctypes.c_char_p
    return library


def _nvdisasm() -> str:
    try:
        files = metadata.files("nvidia-cuda-nvdisasm") or []
    except metadata.PackageNotFoundError:
        files = []
    found = [str(file.locate()) for file in files if file.name == "nvdisasm"]
    if path := next(iter(found), None) or shutil.which("nvdisasm"):
        return path
    raise KernelFault("nvdisasm is missing; pip install nvidia-cuda-nvdisasm")


def _compile(source: str, options: Sequence[str], to: Path) -> None:
    from cuda.bindings import nvrtc

    _, program = nvrtc.nvrtcCreateProgram(source.encode(), SOURCE_NAME.encode(), 0, [], [])
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [o.encode() for o in options])
    if status != nvrtc.nvrtcResult.NVRTC_SUCCESS:
        log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
        nvrtc.nvrtcGetProgramLog(program, log)
        raise KernelFault(log.decode())
    binary = b" " * nvrtc.nvrtcGetCUBINSize(program)[1]
    nvrtc.nvrtcGetCUBIN(program, binary)
    to.write_bytes(binary)


def compiler() -> str:
    from cuda.bindings import nvrtc

    return "NVRTC {}.{}".format(*nvrtc.nvrtcVersion()[1:])


class Section(NamedTuple):
    data: np.ndarray
    info: int


def _sections(binary: bytes) -> dict[str, Section]:
    """Of an ELF file."""
    (table,), (count, names) = (
        struct.unpack_from("<Q", binary, 40),
        struct.unpack_from("<HH", binary, 60),
    )
    headers = [struct.unpack_from("<IIQQQQII", binary, table + 64 * k) for k in range(count)]
    found = {}
    for name, kind, _, _, start, size, _, info in headers:
        data = bytes(size) if kind == 8 else binary[start : start + size]  # 8 takes no room.
        name = binary[headers[names][4] + name :].partition(b"\0")[0].decode()
        found[name] = Section(np.frombuffer(data, np.uint8).copy(), info)
    return found


def _attributes(section: Section, wanted: int) -> list[bytes]:
    """The records of one kind in an .nv.info section."""
    data, at, found = section.data.tobytes(), 0, []
    while at < len(data):
        form, kind, size = struct.unpack_from("<BBH", data, at)
        size = size if form == 4 else 0
        if kind == wanted:
            found.append(data[at + 4 : at + 4 + size])
        at += 4 + size
    return found


def _operand(text: str, labels: dict[str, int], float_bits: int) -> Operand:
    """Raises KeyError or ValueError for what it does not know."""
    if label := re.fullmatch(r"`\((.*)\)", text):
        return Operand(INTEGER, value=labels[label[1]])
    if re.fullmatch(r"-?0x[0-9a-f]+", text):
        return Operand(INTEGER, value=int(text, 16))
    if re.fullmatch(r"[-+]?(\d[\d.e+-]*|INF|[QS]NAN)", text):
        return Operand(FLOAT, value=float_bits)  # The text does not keep the bits of a NaN.
    flags = MINUS * (text[0] == "-") | INVERT * (text[0] in "~!") | ABSOLUTE * ("|" in text)
    text = text.lstrip("-~!").replace("|", "")
    if text in PREDICATES:
        return Operand(PREDICATE, flags, PREDICATES[text])
    if place := re.fullmatch(r"(?:c\[0x([0-4])\]|desc\[\w+\])?\[([^]]*)\]", text):
        found = Operand(CONSTANT if place[1] else ADDRESS, flags, bank=int(place[1] or 0))
        for term in place[2].split("+"):
            name, *suffixes = term.split(".")
            if "0x" in name:
                found.value = int(name, 16)
            elif name.startswith("U") and not place[1]:
                found.uniform = REGISTERS[name]
            else:
                found.index = REGISTERS[name]
            for suffix in suffixes:
                found.scale *= {"64": 1, "U32": 1, "X4": 4, "X8": 8, "X16": 16}[suffix]
                found.flags |= NARROW * (suffix == "U32")
        return found
    if part := re.fullmatch(r"(\w+)\.([BH])(\d)", text):
        byte = int(part[3]) * (2 if part[2] == "H" else 1)
        return Operand(REGISTER, flags, REGISTERS[part[1]], byte=byte)
    return Operand(REGISTER, flags, REGISTERS[text])


class Module:
    """A source text, compiled as CuPy compiles it. Line information leaves the code as it is."""

    def __init__(self, source: str, options: Sequence[str] = ()) -> None:
        options = [*options, "-ftz=true", "-arch=sm_89", "-lineinfo"]
        key = source, options, compiler()
        binary = _cached(".cubin", key, functools.partial(_compile, source, options))

        def disassemble(to: Path) -> None:
            done = subprocess.run(
                [_nvdisasm(), "-c", "-gi", binary], capture_output=True, check=True
            )
            to.write_bytes(done.stdout)

        self.source, self.listing = source, _cached(".sass", key, disassemble).read_text()
        self.sections = _sections(binary.read_bytes())
        self._link()

    def _link(self) -> None:
        """Bank 4 holds the addresses of the module's own global variables."""
        sections, symbols = list(self.sections.values()), self.sections[".symtab"].data
        for name, width in (".rel.nv.constant4", 2), (".rela.nv.constant4", 3):
            if name in self.sections:
                bank = self.sections[".nv.constant4"].data.view("<u8")
                for at, info, *added in (
                    self.sections[name].data.view("<u8").reshape(-1, width).tolist()
                ):
                    home, offset = struct.unpack_from("<HQ", symbols, 24 * (info >> 32) + 6)
                    bank[at // 8] += sections[home].data.ctypes.data + offset + sum(added)


class Kernel:
    def __init__(self, module: Module, name: str) -> None:
        if f".text.{name}" not in module.sections:
            raise KernelFault(f"the module has no kernel {name}")
        self.module, self.name = module, name
        sections, code = module.sections, module.sections[f".text.{name}"]

        def of_function(attribute: int) -> int:
            records = (
                struct.unpack("<II", r) for r in _attributes(sections[".nv.info"], attribute)
            )
            return dict(records).get(code.info & 0xFFFFFF, 0)

        self.registers, self.local_bytes = of_function(0x2F), of_function(0x12)
        shared = sections.get(f".nv.shared.{name}")
        self.static_shared = 0 if shared is None else len(shared.data)
        records = (
            struct.unpack("<IHHI", r) for r in _attributes(sections[f".nv.info.{name}"], 0x17)
        )
        self._parameters = [(offset, rest >> 18) for _, _, offset, rest in sorted(records)]
        self._load(code.data.view("<u4"))

    def _load(self, words: np.ndarray) -> None:
        listing = self.module.listing.partition(f"\n.text.{self.name}:\n")[2].partition(
            "\t.section"
        )[0]
        self.texts: list[str] = []
        self.lines: list[int] = []
        """For each instruction, the innermost line of the source that it came from."""
        labels, line, fresh = {self.name: 0}, 0, True
        for row in listing.splitlines():
            if found := re.match(r"\s+/\*[0-9a-f]+\*/\s+(.*?)\s*;", row):
                self.texts.append(re.sub(r"\.reuse|\s*\(\*.*\*\)", "", found[1]))
                self.lines.append(line)
                fresh = True
            elif fresh and (found := re.search(rf'{SOURCE_NAME}", line (\d+)', row)):
                line, fresh = int(found[1]), False
            elif row.endswith(":"):
                labels[row[:-1]] = 16 * len(self.texts)
                line *= row.startswith(".")  # The compiler's own routines have no lines.
        library, pipes = _interpreter(), []
        self._program = ctypes.c_void_p(library.new_program())
        for at, text in enumerate(self.texts):
            parts = text.replace(",", " ").split()
            guard = _operand(parts.pop(0)[1:] if text[0] == "@" else "PT", labels, 0)
            try:
                operands = [_operand(part, labels, int(words[4 * at + 1])) for part in parts[1:]]
                given = (Operand * len(operands))(*operands), len(operands)
            except (KeyError, ValueError):
                given = None, -1
            pipes.append(
                library.append(self._program, parts[0].encode(), ctypes.byref(guard), *given)
            )
        self.pipes = np.array(pipes)

    def resident_warps(self, threads: int, dynamic_shared: int) -> int:
        """On one SM: 48 warps, 24 blocks, 4 x 16,384 registers and 100 KiB of shared memory."""
        warps = -(-threads // 32)
        by_registers = 16_384 // (-(-self.registers // 8) * 256) * 4 // warps
        by_shared = 102_400 // (-(-(self.static_shared + dynamic_shared) // 128) * 128 + 1024)
        return warps * min(48 // warps, 24, by_registers, by_shared)

    def run(self, grid, block, arguments, dynamic_shared=0) -> np.ndarray:
        """For each instruction: times issued, active lanes, wavefronts and sectors.

        An argument is a NumPy scalar, a NumPy array, or (pointer, first byte, bytes) for a pointer
        into memory that the kernel may use.
        """
        grid, block = ((*size, 1, 1)[:3] for size in (grid, block))
        shared = self.static_shared + dynamic_shared
        if shared > MOST_SHARED or not self.resident_warps(int(np.prod(block)), dynamic_shared):
            raise KernelFault(f"{self.name}: a block of {block} with {shared} bytes does not fit")
        if len(arguments) != len(self._parameters):
            raise KernelFault(f"{self.name} takes {len(self._parameters)} arguments")
        sections = self.module.sections
        fixed = sections[f".nv.constant0.{self.name}"].data.copy()
        windows = SHARED_WINDOW, LOCAL_WINDOW
        struct.pack_into(
            "<6I2Q2I", fixed, 0, *block, *grid, *windows, self.local_bytes, dynamic_shared
        )
        arrays = [_span(s.data) for name, s in sections.items() if name.startswith(".nv.global")]
        for number, (value, (offset, size)) in enumerate(
            zip(arguments, self._parameters, strict=True)
        ):
            if isinstance(value, np.ndarray):
                value = value.ctypes.data, value.ctypes.data, value.nbytes
            if isinstance(value, tuple):
                arrays.append(Span(*value[1:]))
                value = np.uint64(value[0])
            if value.nbytes != size:
                raise KernelFault(f"{self.name}: argument {number} must have {size} bytes")
            struct.pack_into(f"{size}s", fixed, _PARAMETERS_AT + offset, value.tobytes())
        counts = np.zeros((len(self.texts), 4), np.int64)
        launch = Launch(grid, block, shared, self.local_bytes, counts=counts.ctypes.data)
        launch.arrays, launch.array_count = (Span * len(arrays))(*arrays), len(arrays)
        launch.banks[0] = _span(fixed)
        for bank in range(1, 5):
            name = f".nv.constant{bank}"
            if section := sections.get(f"{name}.{self.name}") or sections.get(name):
                launch.banks[bank] = _span(section.data)
        at = ctypes.c_uint32()
        if fault := _interpreter().launch(self._program, ctypes.byref(launch), ctypes.byref(at)):
            line = self.source_line(self.lines[at.value])
            raise KernelFault(
                f"{self.name}: {fault.decode()}, at `{self.texts[at.value]}` of `{line}`"
            )
        return counts

    def source_line(self, line: int) -> str:
        lines = self.module.source.splitlines()
        return lines[line - 1].strip() if 0 < line <= len(lines) else "(the compiler's routines)"


def _span(array: np.ndarray) -> Span:
    return Span(array.ctypes.data, array.nbytes)
