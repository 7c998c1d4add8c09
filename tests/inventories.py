"""Two agencies' inventories, small enough to read."""

PEMS = """\
ID,Fwy,Dir,Abs_PM,Type,Lanes,Name
1,5,S,12,ML,4,FIRST
2,5,S,12,HV,1,FIRST
3,5,S,11,OR,2,MAIN ST
4,5,S,11,ML,3,MAIN ST
5,5,S,11,FR,1,MAIN ST
6,5,S,10.5,FF,2,E22 to S5
7,5,S,10.45,FF,2,5 SB TO 55 NB
8,5,S,10.4,FF,2,SOMEWHERE
9,5,S,10,ML,4,LAST
10,5,N,10,ML,4,LAST
11,22,E,1,CD,1,ALONE
""".replace(",", "\t")
# 0.009 degrees of latitude are 1.001 km.
IRIS = """<!DOCTYPE tms_config [<!ATTLIST meter max_wait CDATA '200'>]>
<tms_config time_stamp='Tue Oct 02 20:00:05 MDT 2018'>
<corridor route='I-1' dir='NB'>
 <r_node name='a' station_id='S1' lat='45' lon='-93' lanes='3'>
  <detector name='12' lane='2'/><detector name='11' lane='1'/>
  <detector name='10' lane='1' category='A'/><detector name='13' lane='2' category='V'/>
  <detector name='14' lane='3' abandoned='t'/>
 </r_node>
 <r_node name='b' n_type='Exit' label='Old Rd' active='f' lat='45.004' lon='-93'/>
 <r_node name='c' n_type='Entrance' lat='45.009' lon='-93' lanes='2'>
  <detector name='21' category='Q'/><detector name='22' category='P'/>
  <detector name='23' category='G'/><detector name='24' category='B'/>
  <meter name='M1' storage='500'/>
 </r_node>
 <r_node name='d' station_id='S2' lat='45.018' lon='-93' lanes='2'><detector name='31'/></r_node>
 <r_node name='e' n_type='Exit' transition='Common' lat='45.019' lon='-93'/>
 <r_node name='f' n_type='Entrance' transition='Common' lat='45.03' lon='-93'/>
 <r_node name='g' station_id='S3' lat='45.04' lon='-93' lanes='2'><detector name='41'/></r_node>
</corridor>
<corridor route='I-1' dir='SB'><r_node name='z' lat='45' lon='-93' lanes='2'/></corridor>
</tms_config>"""
