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
  - s3fs
  - scipy
  - scikit-learn
  - pip
  - pip:
      - .
