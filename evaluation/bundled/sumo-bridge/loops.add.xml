<additional>
    <inductionLoop id="e1_up_0" lane="before_0" pos="1200" period="300" file="loops.out.xml"/>
    <inductionLoop id="e1_up_1" lane="before_1" pos="1200" period="300" file="loops.out.xml"/>
    <inductionLoop id="e1_far_0" lane="before_0" pos="200" period="300" file="loops.out.xml"/>
    <inductionLoop id="e1_far_1" lane="before_1" pos="200" period="300" file="loops.out.xml"/>
    <inductionLoop id="e1_merge_0" lane="merge_0" pos="200" period="300" file="loops.out.xml"/>
    <inductionLoop id="e1_merge_1" lane="merge_1" pos="200" period="300" file="loops.out.xml"/>
    <inductionLoop id="e1_merge_2" lane="merge_2" pos="200" period="300" file="loops.out.xml"/>
    <inductionLoop id="e1_down_0" lane="after_0" pos="450" period="300" file="loops.out.xml"/>
    <inductionLoop id="e1_down_1" lane="after_1" pos="450" period="300" file="loops.out.xml"/>
    <inductionLoop id="e1_entrance" lane="storage_0" pos="50" period="300" file="loops.out.xml"/>
    <inductionLoop id="e1_stop_line" lane="slip_0" pos="15" period="300" file="loops.out.xml"/>
</additional>
