# conda env create -f environment.yml && conda activate pdal-treex
name: pdal-treex
channels:
  - conda-forge
dependencies:
  - python>=3.10
  - pdal>=2.6
  - python-pdal
  - cxx-compiler
  - cmake
  - ninja
  # From conda, so that they share PDAL's PROJ and GDAL.
  - numpy
  - pyproj
  - rasterio
  - pyogrio
  - shapely
  - distributed
  - cryptography
  - s3fs
  # conda's pyGAM doesn't state its limit on SciPy, and pip would replace a newer one.
  - pygam
  - scipy<1.17
  - scikit-learn
  - pip
  - pip:
      - .
