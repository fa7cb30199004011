- id: spikeio-validate
  name: spikeio validate
  description: Check the spike data in MAT files, zips of them and zarr stores.
  entry: spikeio validate --skip-other-data
  language: python
  files: '(?i)\.(mat|zip)$|\.zarr/'
  require_serial: true
