<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>MBITPERSEC</unit></meta>
 <networkStructure>
  <nodes coordinatesType="pixel">
   <node id="A"><coordinates><x>1</x><y>2</y></coordinates></node>
   <node id="B"><coordinates><x>3</x><y>4</y></coordinates></node>
  </nodes>
  <links>
   <link id="L"><source>A</source><target>B</target><preInstalledModule><capacity>2480.0</capacity></preInstalledModule></link>
  </links>
 </networkStructure>
</network>
