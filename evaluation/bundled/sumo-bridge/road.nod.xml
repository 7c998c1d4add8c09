<nodes>
    <node id="west" x="0" y="0"/>
    <node id="nose" x="1500" y="0"/>
    <node id="taper" x="1750" y="0"/>
    <node id="east" x="2500" y="0"/>
    <node id="street" x="650" y="-120"/>
    <node id="meter" x="1250" y="-30" type="traffic_light"/>
</nodes>
