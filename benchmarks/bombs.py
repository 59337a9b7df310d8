"""Files that are over the readers' limits, though they take up little or no room on disk."""

import gzip
import io
import struct
import zipfile
import zlib

import h5py
import numpy as np
import scipy.io
import scipy.sparse
import tifffile
from PIL import Image

SIDE = 50_000


def png(path):
    def chunk(kind, body):
        checksum = struct.pack(">I", zlib.crc32(kind + body))
        return struct.pack(">I", len(body)) + kind + body + checksum

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", SIDE, SIDE, 8, 0, 0, 0, 0))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", b"") + chunk(b"IEND", b""))


def folder(path):
    path.mkdir()
    for number in range(5):
        (path / f"{number}.npy").write_bytes(npy_header(10_000))


def enlarged(old, new, **options):
    """A picture of 17x19 pixels, whose header is then altered."""

    def write(path):
        Image.new("L", (17, 19)).save(path, **options)
        assert old in (content := path.read_bytes())
        path.write_bytes(content.replace(old, new))

    return write


def npy_header(side=SIDE):
    header = {"descr": "<f8", "fortran_order": False, "shape": (side, side)}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), header)
    return buffer.getvalue()


def npz(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("u.npy", npy_header())


def hdf5(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("u", (SIDE, SIDE), "f8", chunks=(64, 64))


def matlab(variables, compressed=False):
    """Every shape of 17x19 in it is made huge."""

    def write(path):
        scipy.io.savemat(path, variables)
        content = path.read_bytes()
        body = content[128:].replace(struct.pack("<II", 17, 19), struct.pack("<II", SIDE, SIDE))
        if compressed:
            body = struct.pack("<II", 15, len(packed := zlib.compress(body))) + packed
        path.write_bytes(content[:128] + body)

    return write


def tiff(description=None, **tags):
    def write(path):
        options = {"compression": "zlib", "description": description, "metadata": None}
        tifffile.imwrite(path, np.zeros((17, 19), np.uint8), **options)
        with tifffile.TiffFile(path, mode="r+") as file:
            for name, value in tags.items():
                file.pages.first.tags[name].overwrite(value)

    return write


def text(path):
    with path.open("wb") as file:
        file.write(b"1,2,3,4\n" * 2**17)
        file.truncate(2**30)


def workbook(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "<worksheet/>")
        archive.infolist()[0].file_size = 2**30


_OME = (
    '<?xml version="1.0"?><OME><Image><Pixels DimensionOrder="XYCZT" Type="uint8" SizeX="19" '
    'SizeY="17" SizeC="1" SizeZ="1" SizeT="900000000"><TiffData/></Pixels></Image></OME>'
)
_SMALL = np.ones((17, 19))
BOMBS = {
    "a.png": png,
    "a.jpg": enlarged(struct.pack(">HH", 19, 17), struct.pack(">HH", SIDE, SIDE)),
    "a.bmp": enlarged(struct.pack("<II", 17, 19), struct.pack("<II", SIDE, SIDE)),
    "a.gif": enlarged(struct.pack("<HH", 17, 19), struct.pack("<HH", SIDE, SIDE)),
    "a.webp": enlarged(b"\x10\0\0\x12\0\0", SIDE.to_bytes(3, "little") * 2, xmp=b"x"),
    "a.tif": tiff(ImageWidth=SIDE, ImageLength=SIDE, RowsPerStrip=SIDE),
    "imagej.tif": tiff("ImageJ=1.11a\nimages=900000000\nframes=900000000\n"),
    "ome.tif": tiff(_OME),
    "a.npy": lambda path: path.write_bytes(npy_header()),
    "a.npz": npz,
    "a.h5": hdf5,
    "v73.mat": hdf5,
    "v5.mat": matlab({"u": _SMALL}),
    "sparse.mat": matlab({"u": scipy.sparse.csc_array(_SMALL)}),
    "cell.mat": matlab({"run": np.full((17, 19), 1.0, object)}, compressed=True),
    "long.csv": text,
    "long.csv.gz": lambda path: path.write_bytes(gzip.compress(b"1,2,3,4\n" * 2**21) * 100),
    "a.xlsx": workbook,
    "folder": folder,
}
