"""What earlier releases left is kept in tarballs, which are unpacked here."""

import tarfile


def extract(tarball, folder):
    with tarfile.open(tarball) as tar:
        # Later Pythons warn unless a filter is chosen, and those before 3.11.4 have none.
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(folder)
