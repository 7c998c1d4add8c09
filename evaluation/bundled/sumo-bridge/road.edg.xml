<edges>
    <edge id="before" from="west" to="nose" numLanes="2" speed="27.8" priority="2"/>
    <edge id="merge" from="nose" to="taper" numLanes="3" speed="27.8" priority="2">
        <lane index="0" acceleration="true"/>
    </edge>
    <edge id="after" from="taper" to="east" numLanes="2" speed="27.8" priority="2"/>
    <edge id="storage" from="street" to="meter" numLanes="1" speed="16.7" priority="1"/>
    <edge id="slip" from="meter" to="nose" numLanes="1" speed="27.8" priority="1"/>
</edges>
