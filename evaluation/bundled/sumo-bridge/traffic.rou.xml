<routes>
    <vType id="DEFAULT_VEHTYPE" accel="1.3" lcAssertive="1.5"/>
    <route id="through" edges="before merge after"/>
    <route id="joining" edges="storage slip merge after"/>
    <flow id="ramp" route="joining" begin="0" end="1500" period="exp(0.25)" departSpeed="avg"/>
    <flow id="early" route="through" begin="0" end="180" period="exp(0.7)" departLane="best" departSpeed="avg"/>
    <flow id="peak" route="through" begin="180" end="900" period="exp(1.0)" departLane="best" departSpeed="avg"/>
    <flow id="late" route="through" begin="900" end="1500" period="exp(0.6)" departLane="best" departSpeed="avg"/>
</routes>
